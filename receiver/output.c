#include "receiver/output.h"

#include "common/daemon/log.h"
#include "common/daemon/thread.h"
#include "receiver/y4m.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define QUEUE_PICTURES 12
#define MAX_COPIES 100000

struct entry {
    struct picture *picture;
    unsigned copies;
};

struct output {
    struct y4m y4m;
    pthread_t thread;
    struct monitor monitor;
    atomic_bool closing;
    struct entry queue[QUEUE_PICTURES];
    unsigned head, count;
    struct output_stats stats;
    struct log_limit limit;
};

int output_check(const char *target, struct error *error)
{
    if (y4m_accepts(target))
        return 0;
    return error_set(error, -EINVAL, "output \"%s\" is of no known kind; give x.y4m, a FIFO or -",
                     target);
}

static void *write_queue(void *context)
{
    struct output *output = context;
    monitor_enter(&output->monitor);
    while (output->count || !output->closing) {
        if (!output->count) {
            monitor_wait(&output->monitor, NEVER_NS);
            continue;
        }
        struct entry *entry = &output->queue[output->head];
        struct picture *picture = picture_ref(entry->picture);
        if (!--entry->copies) {
            picture_unref(entry->picture);
            output->head = (output->head + 1) % QUEUE_PICTURES;
            output->count--;
        }
        monitor_leave(&output->monitor);
        int status = y4m_write(&output->y4m, picture);
        picture_unref(picture);
        if (status < 0 && status != -ENXIO && log_allowed(&output->limit, monotonic_ns()))
            log_warn("output \"%s\" is losing frames: %s", output->y4m.path, strerror(-status));

        monitor_enter(&output->monitor);
        output->stats.failing = status < 0;
        ++*(status < 0 ? &output->stats.dropped : &output->stats.frames);
    }
    monitor_leave(&output->monitor);
    return NULL;
}

int output_open(struct output **output, const char *target, struct error *error)
{
    struct output *made = calloc(1, sizeof *made);
    if (!made)
        return error_set(error, -ENOMEM, "out of memory");
    made->monitor = MONITOR_INIT;
    int status = y4m_open(&made->y4m, target, &made->closing, error);
    if (status == 0 && pthread_create(&made->thread, NULL, write_queue, made) != 0)
        status = error_set(error, -EAGAIN, "cannot start a thread");
    if (status < 0) {
        y4m_close(&made->y4m);
        free(made);
        return status;
    }
    *output = made;
    return 0;
}

void output_close(struct output *output, struct output_stats *final)
{
    monitor_enter(&output->monitor);
    output->closing = true;
    monitor_notify(&output->monitor);
    monitor_leave(&output->monitor);
    pthread_join(output->thread, NULL);
    y4m_close(&output->y4m);
    *final = output->stats;
    free(output);
}

void output_show(struct output *output, struct picture *picture)
{
    monitor_enter(&output->monitor);
    struct entry *last =
        &output->queue[(output->head + output->count + QUEUE_PICTURES - 1) % QUEUE_PICTURES];
    bool full = output->count == QUEUE_PICTURES;
    /* A file keeps its length in step by repeating; a live reader would only fall behind. */
    if (output->y4m.is_file && output->count && (full || last->picture == picture) &&
        last->copies < MAX_COPIES) {
        last->copies++;
        output->stats.dropped += last->picture != picture;
    } else {
        if (full) {
            output->stats.dropped += output->queue[output->head].copies;
            picture_unref(output->queue[output->head].picture);
            output->head = (output->head + 1) % QUEUE_PICTURES;
            output->count--;
        }
        output->queue[(output->head + output->count++) % QUEUE_PICTURES] =
            (struct entry){picture_ref(picture), 1};
    }
    monitor_notify(&output->monitor);
    monitor_leave(&output->monitor);
}

struct output_stats output_get_stats(struct output *output)
{
    monitor_enter(&output->monitor);
    struct output_stats stats = output->stats;
    monitor_leave(&output->monitor);
    return stats;
}
