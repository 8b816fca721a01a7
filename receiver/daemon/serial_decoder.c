#include "receiver/daemon/serial_decoder.h"

#include "common/codec/codec.h"
#include "common/host/thread.h"

#include <stdlib.h>

#define AHEAD_NS (150 * NS_PER_MS) /* pictures are large, so few are decoded early */
#define BEHIND_NS NS_PER_S /* a decoder this far behind skips to a key frame, if one waits */

#define HIDDEN_PLACE INT32_MIN

struct job {
    struct received_frame frame;
    uint64_t position;
};

struct serial_decoder {
    struct monitor monitor;
    pthread_t thread;
    void (*done)(void *context, struct serial_decoder_result result);
    void *context;
    unsigned threads;
    bool stopping, hurried, has_key;
    int64_t busy_since_ns;
    struct job job[HELD_FRAMES];
    uint64_t head, tail, last_key;
    size_t bytes;

    /* The decoder's thread alone. */
    struct decoder *decoder;
    uint32_t stream;
};

static bool can_start_at(const struct coded_frame *frame)
{
    return frame->key || frame->starts_sweep;
}

static void close_decoder(struct serial_decoder *serial)
{
    CODING_FREE(serial->decoder);
    serial->decoder = NULL;
}

static struct picture *take_shown(const struct serial_decoder *serial, int64_t *place)
{
    struct picture *picture;
    while ((picture = serial->decoder->take(serial->decoder, place)) && *place == HIDDEN_PLACE)
        picture_unref(picture);
    return picture;
}

static void drain(struct serial_decoder *serial)
{
    struct serial_decoder_result result = {.position = SERIAL_DECODER_DRAINED};
    if (serial->decoder && serial->decoder->feed(serial->decoder, NULL, 0, 0) == 0)
        while ((result.picture = take_shown(serial, &result.place)))
            serial->done(serial->context, result);
    close_decoder(serial);
    serial->done(serial->context, result);
}

static void decode(struct serial_decoder *serial, const struct job *job, int64_t start_ns,
                   bool skip)
{
    const struct received_frame *frame = &job->frame;
    if (frame->stream != serial->stream || skip)
        close_decoder(serial);
    serial->stream = frame->stream;
    if (!serial->decoder && can_start_at(&frame->coded))
        serial->decoder = frame->coded.codec->decoder_new(frame->coded.codec, &frame->coded.format,
                                                          serial->threads);

    struct serial_decoder_result result = {.position = job->position};
    if (serial->decoder) {
        result.failed = serial->decoder->feed(
                            serial->decoder, frame->coded.bytes, frame->coded.size,
                            frame->coded.hidden ? HIDDEN_PLACE
                                                : (int64_t)frame->number + frame->coded.shift) < 0;
        for (struct picture *picture; (picture = take_shown(serial, &result.place));) {
            picture_unref(result.picture);
            result.picture = picture;
        }
    }
    result.took_ns = monotonic_ns() - start_ns;
    serial->done(serial->context, result);
}

static void *run(void *context)
{
    struct serial_decoder *serial = context;
    monitor_enter(&serial->monitor);
    while (!serial->stopping) {
        struct job job = serial->job[serial->head % HELD_FRAMES];
        bool hurried = serial->hurried;
        int64_t now_ns = monotonic_ns();
        int64_t start_ns = serial->head == serial->tail ? NEVER_NS
                           : hurried                    ? now_ns
                                                        : job.frame.due_ns - AHEAD_NS;
        if (now_ns < start_ns) {
            monitor_wait(&serial->monitor, start_ns);
            continue;
        }
        bool skip =
            !hurried && now_ns - job.frame.due_ns > BEHIND_NS && serial->last_key > serial->head;
        serial->head++;
        serial->bytes -= job.frame.coded.size;
        serial->busy_since_ns = now_ns;
        monitor_leave(&serial->monitor);
        if (job.position == SERIAL_DECODER_DRAINED)
            drain(serial);
        else
            decode(serial, &job, now_ns, skip);
        free(job.frame.coded.bytes);
        monitor_enter(&serial->monitor);
        serial->busy_since_ns = NEVER_NS;
    }
    monitor_leave(&serial->monitor);
    return NULL;
}

struct serial_decoder *
serial_decoder_new(unsigned threads,
                   void (*done)(void *context, struct serial_decoder_result result), void *context)
{
    struct serial_decoder *serial = calloc(1, sizeof *serial);
    if (!serial)
        return NULL;
    serial->monitor = MONITOR_INIT;
    serial->done = done;
    serial->context = context;
    serial->threads = threads;
    serial->busy_since_ns = NEVER_NS;
    if (pthread_create(&serial->thread, NULL, run, serial) == 0)
        return serial;
    free(serial);
    return NULL;
}

void serial_decoder_free(struct serial_decoder *serial)
{
    monitor_raise(&serial->monitor, &serial->stopping);
    pthread_join(serial->thread, NULL);
    while (serial->head < serial->tail)
        free(serial->job[serial->head++ % HELD_FRAMES].frame.coded.bytes);
    close_decoder(serial);
    free(serial);
}

void serial_decoder_hurry(struct serial_decoder *serial)
{
    monitor_raise(&serial->monitor, &serial->hurried);
}

void serial_decoder_pause(struct serial_decoder *serial)
{
    monitor_enter(&serial->monitor);
    serial->has_key = false;
    monitor_leave(&serial->monitor);
}

/* A drain is a job with no bytes. It may be taken whenever a frame could have been. */
static bool add_job(struct serial_decoder *serial, const struct job *job)
{
    monitor_enter(&serial->monitor);
    bool taken = (serial->has_key || can_start_at(&job->frame.coded)) &&
                 serial->tail - serial->head < HELD_FRAMES &&
                 serial->bytes + job->frame.coded.size <= HELD_FRAMES_BYTES;
    serial->has_key = taken && job->frame.coded.bytes;
    if (taken) {
        serial->last_key = job->frame.coded.key ? serial->tail : serial->last_key;
        serial->job[serial->tail++ % HELD_FRAMES] = *job;
        serial->bytes += job->frame.coded.size;
        monitor_notify(&serial->monitor);
    }
    monitor_leave(&serial->monitor);
    return taken;
}

bool serial_decoder_add(struct serial_decoder *serial, const struct received_frame *frame,
                        uint64_t position)
{
    return add_job(serial, &(struct job){*frame, position});
}

bool serial_decoder_drain(struct serial_decoder *serial)
{
    return add_job(serial, &(struct job){.position = SERIAL_DECODER_DRAINED});
}

int64_t serial_decoder_busy_since_ns(struct serial_decoder *serial)
{
    monitor_enter(&serial->monitor);
    int64_t since_ns = serial->busy_since_ns;
    monitor_leave(&serial->monitor);
    return since_ns;
}
