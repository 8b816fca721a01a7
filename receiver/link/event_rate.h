/* A rate of events that is averaged for as long as it holds, and forgotten when it changes. */
#pragma once

#include <stdint.h>

#define TRACKER_BUCKETS 64

struct tally {
    double trials, hits;
    double runs; /* of consecutive hits; as many as `hits` where they come alone */
};

/* Set the first three fields and zero the rest. */
struct tracker {
    int64_t bucket_ns;
    double bucket_trials; /* a bucket closes when it has both its time and its trials */
    unsigned memory;      /* buckets, at most TRACKER_BUCKETS */

    struct tally closed[TRACKER_BUCKETS]; /* oldest first */
    unsigned count;
    struct tally total; /* the open bucket included */
    struct tally open;
    int64_t opened_ns;
};

void tracker_add(struct tracker *tracker, int64_t now_ns, struct tally tally);
