#include "sender/link/start_probe.h"

#include "common/base/util.h"

/* The train holds what the ceiling sends in this time, which is about a sixth of the first frame.
 * So it crosses in time any link that is up to a hundred times narrower. And on a link that it
 * crosses unnoticed, between two reports, the first frame takes a quarter of a second at most. */
#define TRAIN_S 0.007
/* A rate needs a few packets. Under this ceiling, the first frame is no larger than they are. */
#define LEAST_PACKETS 4
#define LEAST_CEILING_BPS 450e3
/* A smaller rise of the delay may be jitter, or a link that is nearly as wide as the ceiling. */
#define LEAST_QUEUE_NS (12 * NS_PER_MS)

void start_probe_begin(struct start_probe *probe, const struct pacer *pacer, unsigned packet_bytes)
{
    unsigned packets = (unsigned)(TRAIN_S * pacer->ceiling_bps / 8 / packet_bytes);
    packets = MAX(packets, LEAST_PACKETS);
    if (pacer->ceiling_bps >= LEAST_CEILING_BPS)
        *probe = (struct start_probe){packets, pacer->counter + packets};
}

double start_probe_measure(struct start_probe *probe, const struct delivery_log *log)
{
    if (!start_probe_is_pending(probe) || !log->count)
        return 0;
    const struct delivery_totals *first = delivery_back(log, MIN(log->count, DELIVERY_SAMPLES) - 1);
    const struct delivery_totals *latest = delivery_back(log, 0);
    bool spans_train = first->counter + 1 < probe->end;
    if (latest->counter + 1 >= probe->end)
        probe->end = 0;
    int64_t queue_ns = latest->arrival_ns - first->arrival_ns - (latest->sent_ns - first->sent_ns);
    if (!spans_train || queue_ns < LEAST_QUEUE_NS)
        return 0;
    return delivery_between(first, latest).offered_bps;
}
