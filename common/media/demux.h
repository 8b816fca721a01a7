/* The packets of an input's video stream. Blocks; one thread. */
#pragma once

#include "common/base/error.h"

#include <libavformat/avformat.h>
#include <stdatomic.h>
#include <stdbool.h>

struct input_options {
    const char *name; /* a file, "-", "test", a device or a URL */
    bool loop;
    unsigned width, height; /* 0 keeps the input's */
    double fps;             /* 0 keeps the input's */
    bool grey;
    const char *copy; /* the name of the codec that is wanted as it is, or NULL for pictures */
    const char *camera_format;      /* such as "mjpeg"; NULL leaves it to the driver */
    const atomic_bool *interrupted; /* another thread sets it to end a wait; may be NULL */
    _Atomic int64_t *alive_ns;      /* gets the time whenever a wait looks up; may be NULL */
};

struct demux {
    struct input_options options;
    char shown_name[200]; /* without any password */
    AVFormatContext *context;
    AVStream *stream;
    AVRational frame_rate;
    AVIOContext *pipe;
    int pipe_fd;
    int64_t deadline_ns;
};

/* Call once, before any thread starts. It silences FFmpeg, whose messages would hold passwords. */
void media_init(void);

bool input_is_camera(const char *name);

/* Cameras and network streams, which come and go, as against files and pipes, which end. */
bool input_is_live(const char *name);

/* `name` as it may be logged. */
void input_redact(const char *name, char *out, size_t size);

/* Returns 0, or a negative errno with a message. Call demux_close in either case. */
int demux_open(struct demux *demux, const struct input_options *options, struct error *error);
void demux_close(struct demux *demux);

/* Returns 0, -ENODATA at the end, or another negative errno with a message. */
int demux_read(struct demux *demux, AVPacket *packet, struct error *error);

/* Back to the first packet. `stream` may change. */
int demux_rewind(struct demux *demux, struct error *error);

/* One rising line of time from an input's timestamps, which may jump or be missing. Zero it to
 * start, and clear `has_stamp` when the input starts afresh. */
struct input_clock {
    bool started, has_stamp;
    double time_s, stamp_s; /* of the latest frame: on our line, and as the input says */
};

/* The next frame's time, plus just under half a period, so that a grid takes it by rounding down.
 */
double demux_time_s(const struct demux *demux, struct input_clock *clock, int64_t stamp);
