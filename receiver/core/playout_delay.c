#include "receiver/core/playout_delay.h"

#include "common/base/util.h"

#include <math.h>
#include <stdlib.h>

#define MEMORY_NS (4 * NS_PER_S)
/* Of recent pictures, those that the delay aims to cover. More would be smoother, and slower. */
#define IN_TIME_SHARE 0.75
/* An excess decays with this time constant, but pictures never come more than this much faster. */
#define RETURN_NS (120 * NS_PER_MS)
#define MAX_SPEED_UP 0.4

static int64_t usual_need_ns(const struct playout_delay *delay, int64_t capture_ns)
{
    int64_t needs[PLAYOUT_DELAY_HISTORY];
    size_t count = 0;
    for (size_t i = 0; i < MIN(delay->pictures, PLAYOUT_DELAY_HISTORY); i++)
        if (capture_ns - delay->history[i].capture_ns < MEMORY_NS)
            needs[count++] = delay->history[i].needed_ns;
    qsort(needs, count, sizeof *needs, compare_int64);
    return needs[(size_t)(IN_TIME_SHARE * (double)count)];
}

int64_t playout_delay_next(struct playout_delay *delay, int64_t capture_ns, int64_t needed_ns,
                           int64_t least_ns, int64_t most_ns)
{
    int64_t previous_ns = delay->history[(delay->pictures - 1) % PLAYOUT_DELAY_HISTORY].capture_ns;
    unsigned at = delay->pictures++ % PLAYOUT_DELAY_HISTORY;
    delay->history[at].capture_ns = capture_ns;
    delay->history[at].needed_ns = needed_ns;
    if (delay->pictures == 1) {
        delay->delay_ns = needed_ns;
    } else {
        double gap_ns = (double)MAX(capture_ns - previous_ns, 0);
        double excess_ns = (double)(delay->delay_ns - usual_need_ns(delay, capture_ns));
        delay->delay_ns -=
            (int64_t)MIN(-excess_ns * expm1(-gap_ns / RETURN_NS), MAX_SPEED_UP * gap_ns);
    }
    return delay->delay_ns = MIN(MAX(MAX(delay->delay_ns, needed_ns), least_ns), most_ns);
}
