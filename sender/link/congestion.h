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

#include "sender/link/policer.h"
#include "sender/link/queue_test.h"

enum congestion_state {
    CONGESTION_GROWING,  /* no queue stands, so the capacity grows */
    CONGESTION_DRAINING, /* a queue stands, so the capacity follows the delivery rate */
    CONGESTION_COMPETING /* another flow fills the queue, so only loss lowers the capacity */
};

/* Only congestion.c may use the fields, and `make lint` checks that. */
struct congestion {
    const struct congestion_tuning *tuning;
    enum congestion_state state;
    double capacity_bps;
    double peak_bps; /* the highest rate that was recently delivered; it decays with time */
    struct delivery_log log;
    struct path_delay delay;
    struct uep_channel radio; /* the radio loss: the channel as reported outside episodes */
    int64_t report_due_ns;    /* a silence beyond this time may be an outage */

    struct queue_episode {
        bool active;
        uint64_t first_sample; /* the index of the first sample that showed the queue */
        double former_bps;     /* the capacity to return to if the queue is not our own */
        unsigned failed_tests; /* in a row, that did not shorten the queue enough */
        struct queue_test test;
    } episode;
    int64_t queue_free_ns; /* for how long the capacity has been used without causing a queue */
    /* The evidence for a competing flow. It rises with each queue that is found not to be ours, and
     * runs down with time. */
    int64_t competition_ns;
    uint64_t first_after_cut; /* the counter of the first packet after the latest cut */

    struct policer policer;
    double policed_bps; /* the limit that policer.h sets; 0 or infinite for none */
};

/* Starts from that capacity. It borrows `tuning`. */
void congestion_init(struct congestion *control, const struct congestion_tuning *tuning,
                     double capacity_bps);

/* Forgets all measurements, and starts again from that capacity. */
void congestion_restart(struct congestion *control, double capacity_bps);

/* Takes a first measurement of the capacity. */
void congestion_start_from(struct congestion *control, double capacity_bps);

/* Takes a report. `highest` is the full counter of its newest packet, which must be in the pacer's
 * log. `header_bytes` is the size of a packet's IP and UDP headers. */
void congestion_update(struct congestion *control, int64_t now_ns, const struct report *report,
                       uint64_t highest, const struct pacer *pacer, unsigned header_bytes);

/* Says until when a lack of reports is put down to their loss. After that time, whatever we send
 * counts as queued, since the link may be out in both directions. */
void congestion_expect_report(struct congestion *control, int64_t by_ns);

/* For a record that stands for several paths: takes the longer of the two base round trips. */
void congestion_merge(struct congestion *merged, const struct congestion *path);

/* What has been measured. */
const struct path_delay *congestion_delay(const struct congestion *control);
const struct delivery_log *congestion_deliveries(const struct congestion *control);

/* Returns the share of packets that a competing flow's full queue may drop. */
double congestion_overflow_risk(const struct congestion *control);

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
