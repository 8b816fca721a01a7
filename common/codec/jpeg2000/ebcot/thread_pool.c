#include "common/codec/jpeg2000/ebcot/thread_pool.h"

#include "common/daemon/thread.h"

#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>

struct crew {
    struct monitor monitor;
    void (*job)(void *context, unsigned item);
    void *context;
    unsigned count;
    atomic_uint next;
    unsigned working; /* helpers inside the current loop */
    bool open, stopping;
    unsigned helpers;
    pthread_t helper[];
};

static void work(struct crew *crew)
{
    for (unsigned item; (item = atomic_fetch_add(&crew->next, 1)) < crew->count;)
        crew->job(crew->context, item);
}

static void *help(void *context)
{
    struct crew *crew = context;
    thread_yield_priority();
    monitor_enter(&crew->monitor);
    while (!crew->stopping) {
        if (!crew->open) {
            monitor_wait(&crew->monitor, NEVER_NS);
            continue;
        }
        crew->working++;
        monitor_leave(&crew->monitor);
        work(crew);
        monitor_enter(&crew->monitor);
        crew->open = false;
        crew->working--;
        monitor_notify(&crew->monitor);
    }
    monitor_leave(&crew->monitor);
    return NULL;
}

struct crew *crew_new(unsigned threads)
{
    struct crew *crew = calloc(1, sizeof *crew + threads * sizeof crew->helper[0]);
    if (!crew)
        return NULL;
    crew->monitor = MONITOR_INIT;
    while (crew->helpers + 1 < threads &&
           pthread_create(&crew->helper[crew->helpers], NULL, help, crew) == 0)
        crew->helpers++;
    return crew;
}

void crew_free(struct crew *crew)
{
    if (!crew)
        return;
    monitor_enter(&crew->monitor);
    crew->stopping = true;
    monitor_notify(&crew->monitor);
    monitor_leave(&crew->monitor);
    for (unsigned i = 0; i < crew->helpers; i++)
        pthread_join(crew->helper[i], NULL);
    free(crew);
}

void crew_run(struct crew *crew, unsigned count, void (*job)(void *context, unsigned item),
              void *context)
{
    monitor_enter(&crew->monitor);
    crew->job = job;
    crew->context = context;
    crew->count = count;
    crew->next = 0;
    crew->open = true;
    monitor_notify(&crew->monitor);
    monitor_leave(&crew->monitor);
    work(crew);

    /* A helper that has not woken by now is not waited for. */
    monitor_enter(&crew->monitor);
    crew->open = false;
    while (crew->working)
        monitor_wait(&crew->monitor, NEVER_NS);
    monitor_leave(&crew->monitor);
}
