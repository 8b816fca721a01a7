/* The CoDel queue discipline of RFC 8289, with its default target and interval. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Zero it to start. */
struct codel {
    int64_t first_above_ns; /* when the delay will have been above the target for an interval */
    int64_t drop_next_ns;
    unsigned count, last_count;
    bool dropping;
};

/* Call it for each packet, in order, as it reaches the head of the queue at `now_ns`. Returns
 * whether to signal congestion with this packet, by dropping or marking it. */
bool codel_signals(struct codel *codel, int64_t now_ns, int64_t sojourn_ns, double backlog_bytes);
