/* A few threads that share out the items of a loop. One thread calls it, and works too. */
#pragma once

struct thread_pool;

/* `threads` counts the caller. NULL when memory is short. */
struct thread_pool *thread_pool_new(unsigned threads);
void thread_pool_free(struct thread_pool *pool);

/* Returns when `job` has been called for every item below `count`. */
void thread_pool_run(struct thread_pool *pool, unsigned count,
                     void (*job)(void *context, unsigned item), void *context);
