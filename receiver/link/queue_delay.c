#include "receiver/link/queue_delay.h"

#include "common/base/util.h"
#include "common/wire/report.h"

#include <stdlib.h>

#define SMALL_PACKET_BYTES 200
#define RISE_NS (10 * NS_PER_MS)

static int64_t delay_back(const struct gauge *gauge, uint64_t back)
{
    return gauge->delay_ns[(gauge->packets - 1 - back) % GAUGE_PACKETS];
}

int64_t gauge_add(struct gauge *gauge, int64_t delay_ns, unsigned bytes, double link_bps)
{
    /* On a narrow link a large packet takes visibly longer than the small one that was quickest. */
    double own_ns =
        8.0 * NS_PER_S * MAX((double)bytes - SMALL_PACKET_BYTES, 0) / MAX(link_bps, 100e3);
    delay_ns = CLAMP(delay_ns - (int64_t)own_ns, 0, 60 * NS_PER_S);
    int64_t step_ns = MIN(llabs(delay_ns - delay_back(gauge, 0)), 50 * NS_PER_MS);
    gauge->delay_ns[gauge->packets++ % GAUGE_PACKETS] = delay_ns;
    gauge->wobble_ns += (step_ns - gauge->wobble_ns) / (int64_t)MIN(gauge->packets, 64);
    return delay_ns;
}

bool gauge_rising(const struct gauge *gauge)
{
    return delay_back(gauge, 0) > gauge->reading_ns + RISE_NS + 4 * gauge->wobble_ns;
}

void gauge_read(struct gauge *gauge, double link_bps)
{
    /* The more jitter, the more packets it takes to see through it. */
    uint64_t needed = 2 + 2 * (uint64_t)(gauge->wobble_ns / NS_PER_MS);
    uint64_t count = MAX(gauge->packets - gauge->packets_at_reading,
                         MIN(needed, link_bps < REPORT_COARSE_BPS ? 8 : 20));
    count = CLAMP(MIN(count, gauge->packets), 1, GAUGE_PACKETS);
    int64_t least_ns = NEVER_NS, mean_ns = 0;
    for (uint64_t back = 0; back < count; back++) {
        least_ns = MIN(least_ns, delay_back(gauge, back));
        mean_ns += delay_back(gauge, back) / (int64_t)count;
    }
    gauge->reading_ns =
        link_bps < REPORT_COARSE_BPS ? MAX(mean_ns - 3 * gauge->wobble_ns / 2, least_ns) : least_ns;
    gauge->packets_at_reading = gauge->packets;
}
