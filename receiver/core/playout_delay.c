/* Adapts the playout delay. Its target is the median of the delays that recent pictures needed. The
 * delay approaches that target exponentially, and is never less than the present picture needs.
 *
 * After a stall, the waiting pictures arrive together, and each needs less than the one before. The
 * delay follows them down at once, so the screen goes to the present and does not play the backlog.
 * Each picture is still given out, for the outputs that keep all. */
#include "receiver/core/playout_delay.h"

#include "common/base/util.h"

#include <math.h>
#include <stdlib.h>

/* Only pictures that were captured within this time count towards the target. */
#define MEMORY_NS (4 * NS_PER_S)
/* The target is at most this far above what the quickest quarter of those pictures needed. So the
 * backlog of a long outage does not hold the delay up for seconds. */
#define MAX_BUFFER_NS (60 * NS_PER_MS)
/* The delay exceeds its target by at most this much, unless the present picture needs more. It is
 * about half a frame, so that small corrections stay smooth. */
#define MAX_EXCESS_NS (15 * NS_PER_MS)
/* The time constant with which the delay approaches the target. */
#define RETURN_NS (120 * NS_PER_MS)

static int64_t target_delay_ns(const struct playout_delay *delay, int64_t capture_ns)
{
    int64_t needs[PLAYOUT_DELAY_HISTORY];
    size_t count = 0;
    for (size_t i = 0; i < MIN(delay->pictures, PLAYOUT_DELAY_HISTORY); i++)
        if (capture_ns - delay->history[i].capture_ns < MEMORY_NS)
            needs[count++] = delay->history[i].needed_ns;
    qsort(needs, count, sizeof *needs, compare_int64);
    return MIN(needs[count / 2], needs[count / 4] + MAX_BUFFER_NS);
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
        int64_t target_ns = target_delay_ns(delay, capture_ns);
        double excess_ns = (double)MIN(delay->delay_ns - target_ns, MAX_EXCESS_NS);
        delay->delay_ns = target_ns + (int64_t)(excess_ns * exp(-gap_ns / RETURN_NS));
    }
    return delay->delay_ns = MIN(MAX(MAX(delay->delay_ns, needed_ns), least_ns), most_ns);
}
