/* Congestion control for one receiver on one path. From the receiver's reports it estimates the
 * link's capacity, and from that and the bytes in flight it gives the rate to send at. congestion.c
 * describes the algorithm, and docs/adaptation.md names its sources.
 *
 * Terms:
 *
 *   sample          What one report tells of the newest packet that has arrived (delivery.h).
 *   transit         A packet's arrival time on the receiver's clock, less its departure time on
 *                   ours. It includes the unknown offset of the clocks, so only its changes matter.
 *   base            The transit, or the round trip, while none of our packets wait in a queue.
 *   standing queue  The smallest transit of the latest samples, less the base.
 *   jitter          The mean change of the transit from one sample to the next.
 *   tolerance       The longest standing queue that is still taken for noise.
 *   episode         The time from when the standing queue exceeds the tolerance until it has gone.
 *   capacity        The estimated rate of the path's bottleneck.
 *   ceiling         The most that the user allows, from --bitrate or the path's own cap.
 *   radio loss      Loss that occurs without a queue, and so is not a sign of congestion.
 *   competing flow  Other traffic, such as a TCP upload, that keeps the bottleneck's queue full. */
#pragma once

#include "sender/link/delivery.h"
#include "sender/link/policer.h"

/* The test of whether a queue is our own: we pause, and compare the transit before and after. */
struct queue_test {
    /* The time for which the queue has stood, weighted by its length in tolerances. The test starts
     * when this reaches a threshold. */
    double weighted_age_ns;
    int64_t pause_ns;     /* the length of the pause; 0 until the test starts */
    int64_t before_ns;    /* the last transit before the pause */
    int64_t after_ns;     /* the least transit after it */
    unsigned failures;    /* how many tests in a row did not shorten the queue enough */
    uint64_t first_after; /* the counter of the first packet after the pause */
};

struct queue_episode {
    uint64_t first_sample;    /* the index of the first sample that showed the queue */
    double former_bps;        /* the capacity to return to if the queue is not our own */
    int64_t former_jitter_ns; /* the jitter when the episode began */
    unsigned overflows;       /* how many tests found the queue overflowing */
    struct queue_test test;
};

struct congestion {
    double capacity_bps;
    double peak_bps; /* the highest rate that was recently delivered; it decays with time */
    struct delivery_log log;
    struct uep_channel radio; /* the radio loss: the channel as reported outside episodes */

    int64_t base_transit_ns;
    int64_t standing_queue_ns;
    int64_t jitter_ns;
    int64_t base_round_trip_ns;
    /* When the latest report was written, as a time of departure on our clock: a packet sent before
     * this would have been in that report, had it met no queue. */
    int64_t reported_until_ns;

    bool draining; /* an episode is under way */
    struct queue_episode episode;
    int64_t pause_until_ns; /* the caller must send nothing before this time */
    int64_t queue_free_ns;  /* for how long the capacity has been used without causing a queue */
    /* The evidence for a competing flow. It rises with each queue that is found not to be ours, and
     * runs down with time. */
    int64_t competition_ns;
    uint64_t first_after_cut; /* the counter of the first packet after the latest cut for loss */

    struct policer policer;
    double policed_bps; /* the limit that policer.h sets; 0 or infinite for none */
};

/* Forgets all measurements, and starts from that capacity. */
void congestion_init(struct congestion *control, double capacity_bps);

/* Takes a first measurement of the capacity. */
void congestion_start_from(struct congestion *control, double capacity_bps);

/* Takes a report. `highest` is the full counter of its newest packet, which must be in the pacer's
 * log. `header_bytes` is the size of a packet's IP and UDP headers. */
void congestion_update(struct congestion *control, int64_t now_ns, const struct report *report,
                       uint64_t highest, const struct pacer *pacer, unsigned header_bytes);

/* Returns whether we are in competing mode, because another flow keeps filling the queue. */
bool congestion_is_competing(const struct congestion *control);

/* Returns whether a queue stands that we are trying to drain. */
bool congestion_is_draining(const struct congestion *control);

/* Returns whether the bottleneck's queue has room for a burst: no queue stands, and no competing
 * flow is suspected of having filled it. */
bool congestion_allows_bursts(const struct congestion *control);

/* Returns the time before which nothing may be sent, because a queue is being tested. */
int64_t congestion_pause_until_ns(const struct congestion *control);

/* Returns how long the link would take to clear the bytes that we have queued in it by now. */
int64_t congestion_queue_ns(const struct congestion *control, int64_t now_ns,
                            const struct pacer *pacer);

/* Returns the rate to send at now. */
double congestion_rate_bps(const struct congestion *control, int64_t now_ns,
                           const struct pacer *pacer);

/* Returns the rate to expect once no queue stands: the capacity, or a policer's limit if lower. */
double congestion_capacity_bps(const struct congestion *control);

/* Returns the lower bound of the capacity estimate. congestion_rate_bps() can return less. */
double congestion_floor_bps(double ceiling_bps);
