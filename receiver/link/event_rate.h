/* A rate of events that is averaged for as long as it holds, and forgotten when it changes. */
#pragma once

#include <stdint.h>

#define EVENT_RATE_BUCKETS 64

struct tally {
    double trials, hits;
    double runs; /* of consecutive hits; as many as `hits` where they come alone */
};

/* Set the first three fields and zero the rest. */
struct event_rate {
    int64_t bucket_ns;
    double bucket_trials; /* a bucket closes when it has both its time and its trials */
    unsigned memory;      /* buckets, at most EVENT_RATE_BUCKETS */

    struct tally closed[EVENT_RATE_BUCKETS]; /* oldest first */
    unsigned count;
    struct tally total; /* the open bucket included */
    struct tally open;
    int64_t opened_ns;
};

void event_rate_add(struct event_rate *rate, int64_t now_ns, struct tally tally);
