/* What a receiver's reports show of a path's delay. congestion.h defines the terms. */
#pragma once

#include "sender/link/congestion_tuning.h"
#include "sender/link/delivery.h"

struct path_delay {
    int64_t base_transit_ns;
    int64_t base_round_trip_ns;
    int64_t standing_queue_ns;
    int64_t jitter_ns;
    /* When the latest report was written, as a time of departure on our clock: a packet sent before
     * this would have been in that report, had it met no queue. */
    int64_t reported_until_ns;
};

/* What came with the latest sample of a log. */
struct delay_sample {
    int64_t step_ns;       /* since the sample before */
    int64_t round_trip_ns; /* of the quickest packet, without its wait at the receiver */
    int64_t reorder_ns;    /* by how much packets are reordered */
    int64_t burst_ns;      /* the length of one of the pacer's bursts */
};

/* Takes the log's latest sample, which is not its first. Returns over how many samples the standing
 * queue was measured. */
uint64_t path_delay_update(struct path_delay *delay, const struct congestion_tuning *tuning,
                           const struct delivery_log *log, const struct delay_sample *sample);

/* Makes the standing queue part of the base, because it is not of our making. */
void path_delay_take_new_base(struct path_delay *delay);
