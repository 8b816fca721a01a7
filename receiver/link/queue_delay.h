/* The queueing delay to report, told apart from jitter. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define QUEUE_DELAY_PACKETS 32

/* Zero it to start. */
struct queue_delay {
    int64_t delay_ns[QUEUE_DELAY_PACKETS];
    uint64_t packets, packets_at_reading;
    int64_t wobble_ns; /* the mean step from one packet's delay to the next */
    int64_t reading_ns;
};

/* `delay_ns` is what the packet took beyond the quickest; `link_bps` is at most the link's rate.
 * Returns the part of it that is queueing. */
int64_t queue_delay_add(struct queue_delay *queue, int64_t delay_ns, unsigned bytes,
                        double link_bps);

/* Whether the latest packet shows a queue well above the last reading. */
bool queue_delay_rising(const struct queue_delay *queue);

/* Renews `reading_ns` from the packets since the last reading. */
void queue_delay_read(struct queue_delay *queue, double link_bps);
