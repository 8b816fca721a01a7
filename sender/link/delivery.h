/* Running totals at the highest packet of one report. Two marks measure the link between them. */
#pragma once

#include "common/base/util.h"

struct delivery_totals {
    int64_t sent_ns;
    uint32_t arrival_us;
    uint64_t counter, sent_bytes;
    uint32_t packets, bytes; /* that arrived; like `sent_bytes`, with IP and UDP headers */
};

struct delivery {
    double seconds, packets, loss;
    double offered_bps, delivered_bps; /* both over the time that the arrivals took */
};

static inline struct delivery delivery_between(const struct delivery_totals *from,
                                               const struct delivery_totals *to)
{
    double seconds = MAX((uint32_t)(to->arrival_us - from->arrival_us), 1) / 1e6;
    double packets = (double)MAX(to->counter - from->counter, 1);
    return (struct delivery){
        .seconds = seconds,
        .packets = packets,
        .loss = CLAMP(1 - (uint32_t)(to->packets - from->packets) / packets, 0, 1),
        .offered_bps = 8 * (double)(to->sent_bytes - from->sent_bytes) / seconds,
        .delivered_bps = 8.0 * (uint32_t)(to->bytes - from->bytes) / seconds,
    };
}
