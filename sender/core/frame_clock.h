/* Gives each frame of an input its number and its time on our clock, so that numbers keep pace with
 * that clock through stalls and drift. Reads no clock itself. */
#pragma once

#include "common/media/input/timing.h"
#include "common/media/picture.h"

/* Zero it, then set the first two fields. */
struct frame_clock {
    struct video_format format;
    int64_t allowance_ns; /* what a live frame's wait may take of the latency */
    bool in_step;         /* clear it when the input starts afresh */

    struct frame_grid grid; /* at the latest frame given */
    int64_t give_ns, born_ns, behind_ns;
    int64_t origin_ns, shift; /* from the input's line and places, where we set the pace */
    int64_t least_late_ns, stuck_late_ns;
    unsigned observed, stuck;
};

struct frame_slot {
    uint64_t number;
    int64_t give_ns;    /* when to hand it on; the caller waits */
    int64_t capture_ns; /* from when its latency counts */
    int64_t before_ns;  /* how long it had waited by then */
};

/* For a frame that is ready at `now_ns`. Returns false if it is too late to send, which a frame
 * that is `needed` by later ones never is. */
bool frame_clock_place(struct frame_clock *clock, int64_t now_ns, const struct frame_time *time,
                       bool needed, struct frame_slot *slot);
