/* Recordings: names files so that none is overwritten, cuts segments, and starts afresh after a
 * failure. A container writes one file. */
#pragma once

#include "receiver/output/sink.h"

/* Containers keep an index in memory, so a file ends at the first key frame after this many. */
#define RECORDING_MAX_FRAMES (1 << 19)

struct container {
    /* Borrows `fd`, which is a new file. Call `finish` unless this fails. */
    int (*start)(void **file, int fd, const struct received_frame *first);
    /* `time_ns` rises from 0, in the order of decoding. */
    int (*add)(void *file, const struct received_frame *frame, int64_t time_ns);
    int (*finish)(void *file);
};

int recorder_open(void **sink, const struct container *container,
                  const struct sink_options *options, struct error *error);
int recorder_write(void *sink, const struct received_frame *frame);
void recorder_close(void *sink);

/* For containers. Returns 0 or a negative errno. */
int recorder_put(int fd, const void *bytes, size_t size);
