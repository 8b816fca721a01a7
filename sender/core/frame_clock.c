#include "sender/core/frame_clock.h"

#include "common/base/util.h"

#include <math.h>

#define STALE_NS (80 * NS_PER_MS)
#define STUCK_PICTURES 3
#define DRIFT_PICTURES 8
#define DRIFT_TOLERANCE_NS (3 * NS_PER_MS)

static int64_t time_of(const struct cadence *cadence, int64_t place)
{
    return cadence->origin_ns + video_duration_ns(&cadence->format, place + cadence->shift);
}

/* Moves the input along the grid, so that this picture takes the number that is due now. */
static void step_in(struct cadence *cadence, int64_t now_ns, int64_t place)
{
    if (!cadence->running)
        cadence->origin_ns = now_ns;
    double periods = (double)(now_ns - cadence->origin_ns) * cadence->format.fps_num /
                     cadence->format.fps_den / NS_PER_S;
    cadence->shift = MAX(llround(periods), cadence->next) - place;
    cadence->origin_ns += now_ns - time_of(cadence, place);
    cadence->running = cadence->in_step = true;
    cadence->observed = cadence->stuck = 0;
}

/* An input that is steadily late moves the grid, or its lateness would eat the latency. A live one
 * that is steadily early moves it too, or pictures would pile up before us. */
static void follow_drift(struct cadence *cadence, int64_t late_ns)
{
    if (!cadence->observed++)
        cadence->least_late_ns = cadence->most_late_ns = late_ns;
    cadence->least_late_ns = MIN(cadence->least_late_ns, late_ns);
    cadence->most_late_ns = MAX(cadence->most_late_ns, late_ns);
    if (cadence->observed < DRIFT_PICTURES)
        return;
    if (cadence->least_late_ns > DRIFT_TOLERANCE_NS)
        cadence->origin_ns += cadence->least_late_ns;
    else if (cadence->live && cadence->most_late_ns < -DRIFT_TOLERANCE_NS)
        cadence->origin_ns += cadence->most_late_ns;
    cadence->observed = 0;
}

bool cadence_place(struct cadence *cadence, int64_t now_ns, int64_t place, uint64_t *number,
                   int64_t *capture_ns)
{
    if (!cadence->in_step)
        step_in(cadence, now_ns, place);
    int64_t late_ns = now_ns - time_of(cadence, place);
    if (late_ns > STALE_NS) {
        /* Skip while that catches up, which keeps a file aligned with the output. */
        bool gaining =
            late_ns < cadence->stuck_late_ns - video_duration_ns(&cadence->format, 1) / 4;
        cadence->stuck = gaining ? 0 : cadence->stuck + 1;
        cadence->stuck_late_ns = late_ns;
        if (cadence->stuck < STUCK_PICTURES)
            return false;
        step_in(cadence, now_ns, place);
    } else {
        cadence->stuck = 0;
        cadence->stuck_late_ns = 0;
        follow_drift(cadence, late_ns);
    }
    *number = (uint64_t)(place + cadence->shift);
    *capture_ns = time_of(cadence, place);
    cadence->next = place + cadence->shift + 1;
    return true;
}
