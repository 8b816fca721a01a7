/* A few threads that share out the items of a loop. One thread calls it, and works too. */
#pragma once

struct crew;

/* `threads` counts the caller. NULL when memory is short. */
struct crew *crew_new(unsigned threads);
void crew_free(struct crew *crew);

/* Returns when `job` has been called for every item below `count`. */
void crew_run(struct crew *crew, unsigned count, void (*job)(void *context, unsigned item),
              void *context);
