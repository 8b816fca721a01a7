/* The queueing delay to report, told apart from jitter. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define GAUGE_PACKETS 32

/* Zero it to start. */
struct gauge {
    int64_t delay_ns[GAUGE_PACKETS];
    uint64_t packets, packets_at_reading;
    int64_t wobble_ns; /* the mean step from one packet's delay to the next */
    int64_t reading_ns;
};

/* `delay_ns` is what the packet took beyond the quickest; `link_bps` is at most the link's rate.
 * Returns the part of it that is queueing. */
int64_t gauge_add(struct gauge *gauge, int64_t delay_ns, unsigned bytes, double link_bps);

/* Whether the latest packet shows a queue well above the last reading. */
bool gauge_rising(const struct gauge *gauge);

/* Renews `reading_ns` from the packets since the last reading. */
void gauge_read(struct gauge *gauge, double link_bps);
