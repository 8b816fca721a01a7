#include "sender/daemon/capture.h"

#include "common/codec/codec.h"
#include "common/daemon/log.h"
#include "common/daemon/thread.h"
#include "sender/core/frame_clock.h"

#include <errno.h>

#define RETRY_NS NS_PER_S

struct capture {
    struct input_options options;
    struct capture_sink sink;
    pthread_t thread;
    struct monitor monitor;
    atomic_bool started, stopping;
    _Atomic int64_t alive_ns;
    bool has_format;
    struct frame_clock clock;
};

/* Returns false if the capture is stopping. */
static bool wait_until(struct capture *capture, int64_t deadline_ns, const atomic_bool *or_flag)
{
    capture->alive_ns = NEVER_NS;
    monitor_enter(&capture->monitor);
    while (!capture->stopping && !(or_flag && *or_flag) && monotonic_ns() < deadline_ns)
        monitor_wait(&capture->monitor, deadline_ns);
    monitor_leave(&capture->monitor);
    capture->alive_ns = monotonic_ns();
    return !capture->stopping;
}

/* One of the two is open. */
struct input {
    struct source *source;
    struct unit_reader *reader;
};

/* A picture that is late may be skipped, but an access unit is needed by those after it. */
static bool place_frame(struct capture *capture, const struct raw_frame *raw, int64_t place,
                        uint64_t *number, int64_t *capture_ns)
{
    struct frame_clock *clock = &capture->clock;
    if (frame_clock_place(clock, monotonic_ns(), place, number, capture_ns))
        return true;
    clock->in_step &= !raw->unit;
    return raw->unit && frame_clock_place(clock, monotonic_ns(), place, number, capture_ns);
}

static int play(struct capture *capture, const struct input *input, struct error *error)
{
    for (;;) {
        struct raw_frame raw = {0};
        int64_t place, capture_ns;
        uint64_t number;
        int status = input->reader ? input->reader->read(input->reader, &raw.unit, &place, error)
                                   : source_read(input->source, &raw.picture, &place, error);
        if (status < 0)
            return status;
        if (!capture->clock.live || raw.unit)
            wait_until(capture, NEVER_NS, &capture->started);
        if (capture->started && place_frame(capture, &raw, place, &number, &capture_ns) &&
            wait_until(capture, capture_ns, NULL))
            capture->sink.on_frame(capture->sink.context, raw, number, capture_ns);
        else
            raw_frame_clear(&raw);
    }
}

static int open_and_play(struct capture *capture, bool failed_before, struct error *error)
{
    struct input input = {0};
    struct video_format *format = &capture->clock.format;
    int status = capture->options.copy
                     ? codec_named(capture->options.copy)
                           ->unit_reader_open(&input.reader, &capture->options, error)
                     : source_open(&input.source, &capture->options,
                                   capture->has_format ? format : NULL, error);
    if (status < 0)
        return status;
    if (failed_before)
        log_info("the input is back");
    if (!capture->has_format ||
        (input.reader && !video_format_equal(format, &input.reader->format))) {
        *format = *(input.reader ? &input.reader->format : source_format(input.source));
        capture->has_format = true;
        capture->sink.on_format(capture->sink.context, format);
    }

    capture->clock.in_step = false;
    status = play(capture, &input, error);
    source_close(input.source);
    CODING_FREE(input.reader);
    return status;
}

static void *run(void *context)
{
    struct capture *capture = context;
    struct log_limit limit = {0};
    struct error error;
    for (bool logged = false;;) {
        int status = open_and_play(capture, logged, &error);
        if (capture->stopping)
            return NULL;
        if (!capture->clock.live) {
            capture->sink.on_end(capture->sink.context, status == -ENODATA ? NULL : &error);
            return NULL;
        }
        if (log_allowed(&limit, monotonic_ns())) {
            log_warn("%s; trying again every second",
                     status == -ENODATA ? "the input has ended" : error.text);
            logged = true;
        }
        if (!wait_until(capture, monotonic_ns() + RETRY_NS, NULL))
            return NULL;
    }
}

int capture_open(struct capture **capture, const struct input_options *options,
                 const struct capture_sink *sink)
{
    struct capture *made = calloc(1, sizeof *made);
    if (!made)
        return -ENOMEM;
    made->options = *options;
    made->options.interrupted = &made->stopping;
    made->options.alive_ns = &made->alive_ns;
    made->alive_ns = monotonic_ns();
    made->sink = *sink;
    made->monitor = MONITOR_INIT;
    made->clock.live = input_is_live(options->name);
    if (pthread_create(&made->thread, NULL, run, made) != 0) {
        free(made);
        return -ENOMEM;
    }
    *capture = made;
    return 0;
}

static void raise_flag(struct capture *capture, atomic_bool *flag)
{
    monitor_enter(&capture->monitor);
    *flag = true;
    monitor_notify(&capture->monitor);
    monitor_leave(&capture->monitor);
}

void capture_start(struct capture *capture)
{
    if (!capture->started)
        raise_flag(capture, &capture->started);
}

int64_t capture_busy_since_ns(const struct capture *capture)
{
    return capture->alive_ns;
}

void capture_close(struct capture *capture)
{
    if (!capture)
        return;
    raise_flag(capture, &capture->stopping);
    pthread_join(capture->thread, NULL);
    free(capture);
}
