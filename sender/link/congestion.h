/* Finds what a link carries from one receiver's reports. Only delay lowers the rate: on a radio
 * link, loss with flat delay says nothing of capacity. policer.h covers the one exception. */
#pragma once

#include "common/wire/report.h"
#include "sender/core/pacer.h"
#include "sender/link/policer.h"

#define RATE_MARKS 32

struct congestion {
    double rate_bps;
    struct delivery_totals mark[RATE_MARKS];
    uint64_t marks;
    int64_t updated_ns;
    int64_t path_ns; /* the round trip without queues */

    bool congested;
    int64_t queue_ns;    /* as last reported while congested */
    double capacity_bps; /* what the link carried when its queue last stood */
    double former_bps;   /* ... and the time before */
    double volatility;   /* from 0 if those agree, as on a cable, to 1, as in a moving vehicle */
    int64_t relieved_ns; /* when the queue last came or went */
    struct policer policer;
    double policed_bps;
};

void congestion_init(struct congestion *control, int64_t now_ns, double rate_bps);

/* `highest` is the report's in full, and is in the pacer's log. */
void congestion_update(struct congestion *control, int64_t now_ns, const struct report *report,
                       uint64_t highest, int64_t round_trip_ns, const struct pacer *pacer,
                       unsigned header_bytes);

double congestion_allowed_bps(const struct congestion *control);

/* The least that is ever sent. */
double congestion_floor_bps(double ceiling_bps);
