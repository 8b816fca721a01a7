/* One rising line of time for frames, across the restarts of their sender. */
#pragma once

#include "common/base/util.h"
#include "receiver/core/frame.h"

/* Zero it to start. */
struct timeline {
    bool started;
    uint32_t stream;
    uint64_t first_number;
    int64_t origin_ns, latest_ns, latest_due_ns;
    int64_t key_ns; /* of the latest key frame */
};

/* The frame's time in the order of decoding; the first is at 0. */
static inline int64_t timeline_place(struct timeline *line, const struct received_frame *frame)
{
    if (line->started && line->stream != frame->stream)
        line->origin_ns = line->latest_ns + MAX(frame->due_ns - line->latest_due_ns,
                                                video_duration_ns(&frame->coded.format, 1));
    if (!line->started || line->stream != frame->stream)
        line->first_number = frame->number;
    line->started = true;
    line->stream = frame->stream;
    line->latest_due_ns = frame->due_ns;
    line->latest_ns =
        line->origin_ns +
        video_duration_ns(&frame->coded.format, (int64_t)(frame->number - line->first_number));
    line->key_ns = frame->coded.key ? line->latest_ns : line->key_ns;
    return line->latest_ns;
}
