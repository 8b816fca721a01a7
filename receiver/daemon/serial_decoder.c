#include "receiver/daemon/serial_decoder.h"

#include "common/codec/h26x/decoder.h"
#include "common/daemon/thread.h"

#include <stdlib.h>

#define QUEUE_FRAMES 4096
#define QUEUE_BYTES (64 << 20)
#define AHEAD_NS (150 * NS_PER_MS) /* pictures are large, so few are decoded early */
#define BEHIND_NS NS_PER_S /* a decoder this far behind skips to a key frame, if one waits */

struct job {
    struct received_frame frame;
    uint64_t position;
};

struct inorder {
    struct monitor monitor;
    pthread_t thread;
    void (*done)(void *context, struct inorder_result result);
    void *context;
    unsigned threads;
    bool stopping, hurried, has_key;
    int64_t busy_since_ns;
    struct job job[QUEUE_FRAMES];
    uint64_t head, tail, last_key;
    size_t bytes;

    /* The decoder's thread alone. */
    struct h264_decoder *decoder;
    uint32_t stream;
};

static void close_decoder(struct inorder *inorder)
{
    h264_decoder_free(inorder->decoder);
    inorder->decoder = NULL;
}

static void drain(struct inorder *inorder)
{
    struct inorder_result result = {.position = INORDER_DRAINED};
    if (inorder->decoder && h264_decoder_feed(inorder->decoder, NULL, 0, 0) == 0)
        while ((result.picture = h264_decoder_take(inorder->decoder, &result.place)))
            inorder->done(inorder->context, result);
    close_decoder(inorder);
    inorder->done(inorder->context, result);
}

static void decode(struct inorder *inorder, const struct job *job, int64_t start_ns, bool skip)
{
    const struct received_frame *frame = &job->frame;
    if (frame->stream != inorder->stream || skip)
        close_decoder(inorder);
    inorder->stream = frame->stream;
    if (!inorder->decoder && frame->key)
        inorder->decoder = h264_decoder_new(&frame->format, inorder->threads);

    struct inorder_result result = {.position = job->position};
    if (inorder->decoder) {
        result.failed = h264_decoder_feed(inorder->decoder, frame->bytes, frame->size,
                                          (int64_t)frame->number + frame->shift) < 0;
        for (struct picture *picture;
             (picture = h264_decoder_take(inorder->decoder, &result.place));) {
            picture_unref(result.picture);
            result.picture = picture;
        }
    }
    result.took_ns = monotonic_ns() - start_ns;
    inorder->done(inorder->context, result);
}

static void *run(void *context)
{
    struct inorder *inorder = context;
    thread_yield_priority();
    monitor_enter(&inorder->monitor);
    while (!inorder->stopping) {
        struct job job = inorder->job[inorder->head % QUEUE_FRAMES];
        bool hurried = inorder->hurried;
        int64_t now_ns = monotonic_ns();
        int64_t start_ns = inorder->head == inorder->tail ? NEVER_NS
                           : hurried                      ? now_ns
                                                          : job.frame.due_ns - AHEAD_NS;
        if (now_ns < start_ns) {
            monitor_wait(&inorder->monitor, start_ns);
            continue;
        }
        bool skip =
            !hurried && now_ns - job.frame.due_ns > BEHIND_NS && inorder->last_key > inorder->head;
        inorder->head++;
        inorder->bytes -= job.frame.size;
        inorder->busy_since_ns = now_ns;
        monitor_leave(&inorder->monitor);
        if (job.position == INORDER_DRAINED)
            drain(inorder);
        else
            decode(inorder, &job, now_ns, skip);
        free(job.frame.bytes);
        monitor_enter(&inorder->monitor);
        inorder->busy_since_ns = NEVER_NS;
    }
    monitor_leave(&inorder->monitor);
    return NULL;
}

struct inorder *inorder_new(unsigned threads,
                            void (*done)(void *context, struct inorder_result result),
                            void *context)
{
    struct inorder *inorder = calloc(1, sizeof *inorder);
    if (!inorder)
        return NULL;
    inorder->monitor = MONITOR_INIT;
    inorder->done = done;
    inorder->context = context;
    inorder->threads = threads;
    inorder->busy_since_ns = NEVER_NS;
    if (pthread_create(&inorder->thread, NULL, run, inorder) == 0)
        return inorder;
    free(inorder);
    return NULL;
}

static void raise_flag(struct inorder *inorder, bool *flag)
{
    monitor_enter(&inorder->monitor);
    *flag = true;
    monitor_notify(&inorder->monitor);
    monitor_leave(&inorder->monitor);
}

void inorder_free(struct inorder *inorder)
{
    raise_flag(inorder, &inorder->stopping);
    pthread_join(inorder->thread, NULL);
    while (inorder->head < inorder->tail)
        free(inorder->job[inorder->head++ % QUEUE_FRAMES].frame.bytes);
    close_decoder(inorder);
    free(inorder);
}

void inorder_hurry(struct inorder *inorder)
{
    raise_flag(inorder, &inorder->hurried);
}

/* A drain is a job with no bytes. It may be taken whenever a frame could have been. */
static bool add_job(struct inorder *inorder, const struct job *job)
{
    monitor_enter(&inorder->monitor);
    bool taken = (inorder->has_key || job->frame.key) &&
                 inorder->tail - inorder->head < QUEUE_FRAMES &&
                 inorder->bytes + job->frame.size <= QUEUE_BYTES;
    inorder->has_key = taken && job->frame.bytes;
    if (taken) {
        inorder->last_key = job->frame.key ? inorder->tail : inorder->last_key;
        inorder->job[inorder->tail++ % QUEUE_FRAMES] = *job;
        inorder->bytes += job->frame.size;
        monitor_notify(&inorder->monitor);
    }
    monitor_leave(&inorder->monitor);
    return taken;
}

bool inorder_add(struct inorder *inorder, const struct received_frame *frame, uint64_t position)
{
    return add_job(inorder, &(struct job){*frame, position});
}

bool inorder_drain(struct inorder *inorder)
{
    return add_job(inorder, &(struct job){.position = INORDER_DRAINED});
}

int64_t inorder_busy_since_ns(struct inorder *inorder)
{
    monitor_enter(&inorder->monitor);
    int64_t since_ns = inorder->busy_since_ns;
    monitor_leave(&inorder->monitor);
    return since_ns;
}
