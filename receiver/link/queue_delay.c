#include "receiver/link/queue_delay.h"

#include "common/base/util.h"
#include "common/wire/report.h"

#include <stdlib.h>

#define SMALL_PACKET_BYTES 200
#define RISE_NS (5 * NS_PER_MS)

static int64_t delay_back(const struct queue_delay *queue, uint64_t back)
{
    return queue->delay_ns[(queue->packets - 1 - back) % QUEUE_DELAY_PACKETS];
}

int64_t queue_delay_add(struct queue_delay *queue, int64_t delay_ns, unsigned bytes,
                        double link_bps)
{
    /* On a narrow link a large packet takes visibly longer than the small one that was quickest. */
    double own_ns =
        8.0 * NS_PER_S * MAX((double)bytes - SMALL_PACKET_BYTES, 0) / MAX(link_bps, 100e3);
    delay_ns = CLAMP(delay_ns - (int64_t)own_ns, 0, 60 * NS_PER_S);
    int64_t step_ns = MIN(llabs(delay_ns - delay_back(queue, 0)), 50 * NS_PER_MS);
    queue->delay_ns[queue->packets++ % QUEUE_DELAY_PACKETS] = delay_ns;
    queue->wobble_ns += (step_ns - queue->wobble_ns) / (int64_t)MIN(queue->packets, 64);
    return delay_ns;
}

bool queue_delay_rising(const struct queue_delay *queue)
{
    return delay_back(queue, 0) > queue->reading_ns + RISE_NS + 4 * queue->wobble_ns;
}

void queue_delay_read(struct queue_delay *queue, double link_bps)
{
    /* The more jitter, the more packets it takes to see through it. */
    uint64_t needed = 2 + 2 * (uint64_t)(queue->wobble_ns / NS_PER_MS);
    uint64_t count = MAX(queue->packets - queue->packets_at_reading,
                         MIN(needed, link_bps < REPORT_COARSE_BPS ? 8 : 20));
    count = CLAMP(MIN(count, queue->packets), 1, QUEUE_DELAY_PACKETS);
    int64_t least_ns = NEVER_NS, mean_ns = 0;
    for (uint64_t back = 0; back < count; back++) {
        least_ns = MIN(least_ns, delay_back(queue, back));
        mean_ns += delay_back(queue, back) / (int64_t)count;
    }
    queue->reading_ns =
        link_bps < REPORT_COARSE_BPS ? MAX(mean_ns - 3 * queue->wobble_ns / 2, least_ns) : least_ns;
    queue->packets_at_reading = queue->packets;
}
