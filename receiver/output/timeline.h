/* One rising line of time for frames, across the restarts of their sender. */
#pragma once

#include "common/base/util.h"
#include "receiver/core/frame.h"

#include <stdlib.h>

/* Zero it to start. */
struct timeline {
    bool started;
    uint32_t stream;
    uint64_t first_number;
    int64_t from_capture_ns, origin_ns, latest_ns, latest_due_ns;
    int64_t key_ns; /* of the latest key frame */
};

/* Returns false if the sound has no place on the line, since no frame of its stream has. */
static inline bool timeline_place_sound(const struct timeline *line,
                                        const struct received_sound *sound, int64_t *time_ns)
{
    *time_ns = sound->capture_ns + line->from_capture_ns;
    return line->started && line->stream == sound->stream;
}

/* The frame's time in the order of decoding; the first is at 0. */
static inline int64_t timeline_place(struct timeline *line, const struct received_frame *frame)
{
    const struct video_format *format = &frame->coded.format;
    int64_t period_ns = video_duration_ns(format, 1);
    if (line->started && line->stream != frame->stream)
        line->latest_ns += MAX(frame->due_ns - line->latest_due_ns, period_ns);
    bool afresh = !line->started || line->stream != frame->stream;
    if (afresh)
        line->from_capture_ns = line->latest_ns - frame->capture_ns;
    /* Frames keep to the grid for as long as that is near the truth. */
    int64_t true_ns = frame->capture_ns + line->from_capture_ns;
    int64_t grid_ns =
        afresh ? true_ns
               : line->origin_ns +
                     video_duration_ns(format, (int64_t)(frame->number - line->first_number));
    if (afresh || llabs(grid_ns - true_ns) > period_ns / 8) {
        line->origin_ns = grid_ns = afresh ? true_ns : MAX(true_ns, line->latest_ns + NS_PER_MS);
        line->first_number = frame->number;
    }
    line->started = true;
    line->stream = frame->stream;
    line->latest_due_ns = frame->due_ns;
    line->latest_ns = grid_ns;
    line->key_ns = frame->coded.key ? line->latest_ns : line->key_ns;
    return line->latest_ns;
}
