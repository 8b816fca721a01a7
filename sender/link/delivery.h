/* Running totals at the highest packet of one report. Two marks measure the link between them. */
#pragma once

#include "common/base/util.h"

struct link_mark {
    int64_t sent_ns;
    uint32_t arrival_us;
    uint64_t counter, sent_bytes;
    uint32_t packets, bytes; /* that arrived; like `sent_bytes`, with IP and UDP headers */
};

struct link_span {
    double seconds, packets, loss;
    double offered_bps, delivered_bps; /* both over the time that the arrivals took */
};

static inline struct link_span link_between(const struct link_mark *from,
                                            const struct link_mark *to)
{
    double seconds = MAX((uint32_t)(to->arrival_us - from->arrival_us), 1) / 1e6;
    double packets = (double)MAX(to->counter - from->counter, 1);
    return (struct link_span){
        .seconds = seconds,
        .packets = packets,
        .loss = CLAMP(1 - (uint32_t)(to->packets - from->packets) / packets, 0, 1),
        .offered_bps = 8 * (double)(to->sent_bytes - from->sent_bytes) / seconds,
        .delivered_bps = 8.0 * (uint32_t)(to->bytes - from->bytes) / seconds,
    };
}
