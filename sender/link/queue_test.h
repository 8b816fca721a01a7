/* Finds out whether a standing queue is our own, as Copa does. We pause briefly, which shortens a
 * queue by the length of the pause times our share of its traffic. That holds at any capacity, so
 * the test works even if our estimate is wrong. If the delay does not fall, its cause is a longer
 * route or another flow, and sending less would cure neither. */
#pragma once

#include "sender/link/path_delay.h"

/* Zero it to start. */
struct queue_test {
    /* The time for which the queue has stood, weighted by its length in tolerances. */
    double weighted_age_ns;
    int64_t pause_ns;       /* the length of the pause; 0 until it starts */
    int64_t pause_until_ns; /* nothing may be sent before this time */
    int64_t before_ns;      /* the last transit before the pause */
    int64_t after_ns;       /* the least transit after it */
    uint64_t first_after;   /* the counter of the first packet after the pause */
};

/* What holds at a sample that shows a standing queue. */
struct queue_sample {
    const struct delivery_totals *latest;
    const struct path_delay *delay;
    const struct pacer *pacer;
    int64_t now_ns, step_ns, tolerance_ns;
};

/* Advances the test. Returns our share of the queue once that is known, and then starts again.
 * Until then it returns a negative number. */
double queue_test_advance(struct queue_test *test, const struct congestion_tuning *tuning,
                          const struct queue_sample *sample);
