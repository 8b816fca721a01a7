#include "sender/core/frame_clock.h"

#include "common/base/util.h"

#include <math.h>

#define STALE_NS (80 * NS_PER_MS)
#define STUCK_PICTURES 3
#define DRIFT_PICTURES 8
#define DRIFT_TOLERANCE_NS (3 * NS_PER_MS)

static int64_t time_of(const struct frame_clock *clock, int64_t place)
{
    return clock->origin_ns + video_duration_ns(&clock->format, place + clock->shift);
}

/* Moves the input along the grid, so that this picture takes the number that is due now. */
static void step_in(struct frame_clock *clock, int64_t now_ns, int64_t place)
{
    if (!clock->running)
        clock->origin_ns = now_ns;
    double periods = (double)(now_ns - clock->origin_ns) * clock->format.fps_num /
                     clock->format.fps_den / NS_PER_S;
    clock->shift = MAX(llround(periods), clock->next) - place;
    clock->origin_ns += now_ns - time_of(clock, place);
    clock->running = clock->in_step = true;
    clock->observed = clock->stuck = 0;
}

/* An input that is steadily late moves the grid, or its lateness would eat the latency. A live one
 * that is steadily early moves it too, or pictures would pile up before us. */
static void follow_drift(struct frame_clock *clock, int64_t late_ns)
{
    if (!clock->observed++)
        clock->least_late_ns = clock->most_late_ns = late_ns;
    clock->least_late_ns = MIN(clock->least_late_ns, late_ns);
    clock->most_late_ns = MAX(clock->most_late_ns, late_ns);
    if (clock->observed < DRIFT_PICTURES)
        return;
    if (clock->least_late_ns > DRIFT_TOLERANCE_NS)
        clock->origin_ns += clock->least_late_ns;
    else if (clock->live && clock->most_late_ns < -DRIFT_TOLERANCE_NS)
        clock->origin_ns += clock->most_late_ns;
    clock->observed = 0;
}

bool frame_clock_place(struct frame_clock *clock, int64_t now_ns, int64_t place, uint64_t *number,
                       int64_t *capture_ns)
{
    if (!clock->in_step)
        step_in(clock, now_ns, place);
    int64_t late_ns = now_ns - time_of(clock, place);
    if (late_ns > STALE_NS) {
        /* Skip while that catches up, which keeps a file aligned with the output. */
        bool gaining = late_ns < clock->stuck_late_ns - video_duration_ns(&clock->format, 1) / 4;
        clock->stuck = gaining ? 0 : clock->stuck + 1;
        clock->stuck_late_ns = late_ns;
        if (clock->stuck < STUCK_PICTURES)
            return false;
        step_in(clock, now_ns, place);
    } else {
        clock->stuck = 0;
        clock->stuck_late_ns = 0;
        follow_drift(clock, late_ns);
    }
    *number = (uint64_t)(place + clock->shift);
    *capture_ns = time_of(clock, place);
    clock->next = place + clock->shift + 1;
    return true;
}
