#include "tools/sim/screen.h"

#include "common/base/util.h"
#include "receiver/core/frame.h"

#include <math.h>
#include <stdlib.h>

static void wait_until(struct screen_tally *tally, int64_t time_ns, int64_t from_ns)
{
    int64_t counted_ns = MAX(time_ns - MAX(tally->picture_ns, from_ns), 0);
    tally->watched_ns += counted_ns;
    tally->frozen_ns += time_ns - tally->picture_ns > FROZEN_NS ? counted_ns : 0;
    tally->picture_ns = time_ns;
}

void screen_show(struct screen_tally *tally, int64_t capture_ns, int64_t shown_ns, int64_t from_ns)
{
    int64_t delay_ns = shown_ns - capture_ns;
    wait_until(tally, shown_ns, from_ns);
    if (capture_ns >= from_ns) {
        tally->delay_ms[CLAMP((delay_ns + NS_PER_MS / 2) / NS_PER_MS, 0, SCREEN_DELAY_BINS - 1)]++;
        tally->judder_ns += tally->delay_ns ? (double)llabs(delay_ns - tally->delay_ns) : 0;
        tally->pictures++;
    }
    tally->delay_ns = delay_ns;
}

void screen_end(struct screen_tally *tally, int64_t capture_ns, int64_t from_ns)
{
    wait_until(tally, capture_ns + tally->delay_ns, from_ns);
    tally->picture_ns = tally->delay_ns = 0;
}

double screen_delay_ms(const struct screen_tally *tally, double share)
{
    uint64_t seen = 0;
    for (unsigned ms = 0; tally->pictures && ms < SCREEN_DELAY_BINS; ms++)
        if ((double)(seen += tally->delay_ms[ms]) >= share * (double)tally->pictures)
            return ms;
    return NAN;
}

double screen_frozen_share(const struct screen_tally *tally)
{
    return tally->watched_ns ? (double)tally->frozen_ns / (double)tally->watched_ns : NAN;
}
