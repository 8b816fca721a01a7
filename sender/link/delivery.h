/* A log of what one receiver's reports say about a path. Each report of a new packet adds a sample
 * of running totals, and the difference of two samples gives the rates and the loss
 * between them. */
#pragma once

#include "common/wire/report.h"
#include "sender/link/pacer.h"

#define DELIVERY_SAMPLES 64 /* how many of the latest samples are kept */

/* A sample: the running totals at the newest packet of one report. All sizes include IP and UDP
 * headers. */
struct delivery_totals {
    int64_t sent_ns, arrival_ns;  /* the first is on our clock, and the second on the receiver's */
    uint64_t counter, sent_bytes; /* the packet's counter, and all that we had sent up to its end */
    uint32_t packets, bytes;      /* all that has arrived; these wrap around */
    uint32_t marked;              /* those of the packets that a queue marked CE; it wraps too */
    /* Arrival time less departure time, of the quickest packet since the previous report. */
    int64_t transit_ns;
};

/* What happened in the span between two samples. */
struct delivery {
    double seconds;                    /* from the first sample's arrival to the second's */
    double packets;                    /* how many were sent */
    double loss;                       /* the share of them that did not arrive */
    double offered_bps, delivered_bps; /* what was sent and what arrived, each over `seconds` */
};

struct delivery delivery_between(const struct delivery_totals *from,
                                 const struct delivery_totals *to);

/* Returns the share of the offered bytes that passed the bottleneck, counting those that were then
 * lost on the radio. It is under 1 only if more was lost than `radio` plausibly explains. */
double delivery_passed_share(const struct delivery *span, const struct uep_channel *radio);

/* Zero it to start. */
struct delivery_log {
    struct delivery_totals sample[DELIVERY_SAMPLES];
    uint64_t count;
};

/* Adds a sample and returns true, unless the report shows no new packet. `highest` is the full
 * counter of the report's newest packet, which must be in the pacer's log. */
bool delivery_add(struct delivery_log *log, const struct report *report, uint64_t highest,
                  const struct pacer *pacer, unsigned header_bytes);

/* Returns the sample that is `back` samples older than the latest. */
static inline const struct delivery_totals *delivery_back(const struct delivery_log *log,
                                                          uint64_t back)
{
    return &log->sample[(log->count - 1 - back) % DELIVERY_SAMPLES];
}

/* Finds the shortest span up to the latest sample that lasts at least `ns` and delivered at least
 * `packets`, or else the whole log. Returns how many samples back that span starts. */
uint64_t delivery_span_start(const struct delivery_log *log, int64_t ns, double packets);

/* Measures the span from `back` samples ago to the latest. */
static inline struct delivery delivery_since(const struct delivery_log *log, uint64_t back)
{
    return delivery_between(delivery_back(log, back), delivery_back(log, 0));
}
