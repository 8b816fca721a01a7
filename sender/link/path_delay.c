#include "sender/link/path_delay.h"

#include "common/base/util.h"

#include <stdlib.h>

/* The jitter is a moving average over about this many samples. */
#define JITTER_SAMPLES 32
/* The base transit may rise by one part in this many of the time that passes, so that it follows
 * the drift between the two clocks. Real clocks drift by far less. */
#define DRIFT_PARTS 2000
/* Transits do not show a return path that has become longer, so the base round trip may rise by one
 * part in this many of the time that passes. */
#define ROUND_TRIP_RISE_PARTS 50

uint64_t path_delay_update(struct path_delay *delay, const struct congestion_tuning *tuning,
                           const struct delivery_log *log, const struct delay_sample *sample)
{
    int64_t least_ns = delivery_back(log, 0)->transit_ns;
    int64_t change_ns = llabs(least_ns - delivery_back(log, 1)->transit_ns);
    double most_ns = tuning->jitter_limit * (double)delay->jitter_ns + tuning->least_tolerance_ns;
    delay->jitter_ns += (MIN(change_ns, (int64_t)most_ns) - delay->jitter_ns) / JITTER_SAMPLES;
    delay->base_transit_ns = MIN(delay->base_transit_ns + sample->step_ns / DRIFT_PARTS, least_ns);
    delay->base_round_trip_ns = MIN(
        delay->base_round_trip_ns + sample->step_ns / ROUND_TRIP_RISE_PARTS, sample->round_trip_ns);

    /* The samples must span one of the pacer's bursts, whose later packets always queue. */
    uint64_t samples =
        delivery_span_start(log, (int64_t)tuning->least_tolerance_ns + 2 * sample->burst_ns,
                            2 + tuning->reorder_packets * (double)sample->reorder_ns / NS_PER_MS);
    for (uint64_t back = 1; back < samples; back++)
        least_ns = MIN(least_ns, delivery_back(log, back)->transit_ns);
    delay->standing_queue_ns = MAX(least_ns - delay->base_transit_ns, 0);
    return samples;
}

void path_delay_take_new_base(struct path_delay *delay)
{
    delay->base_transit_ns += delay->standing_queue_ns;
    delay->base_round_trip_ns += delay->standing_queue_ns;
    delay->standing_queue_ns = 0;
}
