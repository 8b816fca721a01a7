#include "receiver/link/clock_sync.h"

#include "common/base/util.h"
#include "common/wire/clock.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define BUCKET_NS (500 * NS_PER_MS)
/* Playout follows drift by at most one part in this many, which no viewer sees. */
#define SLEW_PARTS 500
/* A change of the path's delay beyond this is taken in one step. */
#define STEP_NS (20 * NS_PER_MS)
/* A delay that stays raised and this flat, while the sender is backing off, is not a queue. */
#define FLAT_NS (3 * NS_PER_MS)
#define FLAT_BUCKETS 3

void timebase_init(struct timebase *timebase, int64_t now_ns, uint32_t ticks)
{
    int64_t transit_ns = now_ns - ticks_to_ns(ticks);
    *timebase = (struct timebase){
        .least_ns = {transit_ns},
        .count = 1,
        .bucket_start_ns = now_ns,
        .updated_ns = now_ns,
        .base_ns = transit_ns,
        .offset_ns = transit_ns,
        .transit_ns = transit_ns,
    };
}

int64_t timebase_sender_ns(const struct timebase *timebase, int64_t now_ns, uint32_t ticks)
{
    return ticks_to_ns(unwrap(ticks, 32, ticks_from_ns(now_ns - timebase->offset_ns)));
}

static bool path_grew(const struct timebase *timebase)
{
    if (timebase->count <= FLAT_BUCKETS)
        return false;
    for (unsigned i = 0; i < FLAT_BUCKETS; i++)
        if (timebase->least_ns[i] - timebase->base_ns < STEP_NS ||
            llabs(timebase->least_ns[i] - timebase->least_ns[0]) > FLAT_NS)
            return false;
    return true;
}

static void open_bucket(struct timebase *timebase, int64_t now_ns, int64_t transit_ns)
{
    if (path_grew(timebase))
        timebase->count = FLAT_BUCKETS;
    /* After a long outage the clocks have drifted, and the old buckets say nothing. */
    if (now_ns - timebase->bucket_start_ns > TIMEBASE_BUCKETS * BUCKET_NS)
        timebase->count = 0;
    timebase->count = MIN(timebase->count + 1, TIMEBASE_BUCKETS);
    memmove(timebase->least_ns + 1, timebase->least_ns,
            (timebase->count - 1) * sizeof *timebase->least_ns);
    timebase->least_ns[0] = timebase->base_ns = transit_ns;
    timebase->bucket_start_ns = now_ns;
    for (unsigned i = 1; i < timebase->count; i++)
        timebase->base_ns = MIN(timebase->base_ns, timebase->least_ns[i]);
}

int64_t timebase_add(struct timebase *timebase, int64_t now_ns, int64_t sent_ns)
{
    int64_t transit_ns = now_ns - sent_ns;
    if (now_ns - timebase->bucket_start_ns >= BUCKET_NS)
        open_bucket(timebase, now_ns, transit_ns);
    timebase->least_ns[0] = MIN(timebase->least_ns[0], transit_ns);
    timebase->base_ns = MIN(timebase->base_ns, transit_ns);

    int64_t error_ns = timebase->base_ns - timebase->offset_ns;
    int64_t slew_ns = MAX(now_ns - timebase->updated_ns, 0) / SLEW_PARTS;
    bool step = timebase->count <= 2 || llabs(error_ns) >= STEP_NS;
    timebase->offset_ns += step ? error_ns : CLAMP(error_ns, -slew_ns, slew_ns);
    timebase->updated_ns = now_ns;

    double excess_ns = (double)MIN(transit_ns - timebase->offset_ns, NS_PER_S) - timebase->mean_ns;
    timebase->mean_ns += excess_ns / 128;
    timebase->variance_ns2 += (excess_ns * excess_ns - timebase->variance_ns2) / 128;
    timebase->jitter_ns +=
        ((double)llabs(transit_ns - timebase->transit_ns) - timebase->jitter_ns) / 16;
    timebase->transit_ns = transit_ns;
    return transit_ns - timebase->base_ns;
}

int64_t timebase_spread_ns(const struct timebase *timebase)
{
    return (int64_t)MAX(timebase->mean_ns + 1.8 * sqrt(timebase->variance_ns2), 0);
}
