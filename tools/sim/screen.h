/* What a viewer would meet, from the receiver's frames in virtual time: delays and freezes. */
#pragma once

#include <stdint.h>

#define SCREEN_DELAY_BINS 4000 /* of a millisecond */

/* Zero it to start. It may sum several runs. */
struct screen_tally {
    uint32_t delay_ms[SCREEN_DELAY_BINS];
    uint64_t pictures;
    int64_t frozen_ns, watched_ns;
    double judder_ns; /* the sum of the changes in delay from one picture to the next */

    /* Within a run. */
    int64_t picture_ns, delay_ns;
};

/* A new picture, captured and shown at these times on one clock. Waits count from `from_ns` on. */
void screen_show(struct screen_tally *tally, int64_t capture_ns, int64_t shown_ns, int64_t from_ns);
/* Ends a run whose last frame was captured at that time. */
void screen_end(struct screen_tally *tally, int64_t capture_ns, int64_t from_ns);

/* Each is NaN if there was no picture. */
double screen_delay_ms(const struct screen_tally *tally, double share);
double screen_frozen_share(const struct screen_tally *tally);
