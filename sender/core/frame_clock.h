/* Gives each picture of an input its number and its time, on a grid that keeps pace with the clock
 * through stalls and drift. Reads no clock itself. */
#pragma once

#include "common/media/picture.h"

/* Zero it, then set the first two fields. */
struct frame_clock {
    struct video_format format;
    bool live;    /* the input has a clock of its own, which may run ahead of ours */
    bool in_step; /* clear it when the input starts afresh */

    bool running;
    int64_t origin_ns, shift, next;
    int64_t least_late_ns, most_late_ns, stuck_late_ns;
    unsigned observed, stuck;
};

/* For a picture at `place` on the input's grid, ready at `now_ns`. Returns false if it is too late
 * to send. `capture_ns` may lie ahead, and the caller then waits. */
bool frame_clock_place(struct frame_clock *clock, int64_t now_ns, int64_t place, uint64_t *number,
                       int64_t *capture_ns);
