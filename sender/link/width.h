/* Measures a path's width: the rate at which it carries a burst. Congestion control knows the
 * capacity only up to the ceiling, and the width may be many times that.
 *
 * A train is the packets of a frame that was due all at once. The time that a train takes to arrive
 * shows the width, as in SQP (Ray et al., 2022). A policer or a shallow queue drops the end of a
 * train instead of delaying it, so the position of losses within trains sets a second limit. */
#pragma once

#include "common/wire/report.h"
#include "sender/link/pacer.h"

#define WIDTH_TRAINS 64 /* how many trains may await their report */
#define WIDTH_SAMPLES 5 /* the width is the median of this many samples */

struct train {
    uint64_t first, last; /* packet counters */
    double peak_bps;      /* the pacer's peak rate when it began */
};

/* Zero it to start. It follows one receiver at a time. */
struct width {
    uint64_t receiver;
    struct train train[WIDTH_TRAINS];
    uint64_t trains, judged; /* how many have begun, and how many have had their losses counted */
    int64_t due_ns;          /* when the packets of the latest train were due */

    /* The least transit (arrival less departure) in this period and in the previous one. */
    uint32_t least_transit_us[2];
    int64_t period_end_ns;
    double sample_bps[WIDTH_SAMPLES];
    uint64_t samples, sampled; /* how many there have been, and the last packet of the latest */

    double limit_bps;        /* the highest peak rate that loss allows so far; 0 before any train */
    uint64_t first_at_limit; /* the first train that was sent under this limit */
    double head_share;       /* the share of trains that lost more in their first half */
    double evidence;         /* the log-likelihood ratio that bursts are being cut short */
    double failed_bps;       /* the peak rate at which they last were; 0 if that is forgotten */
    int64_t hold_ns, hold_until_ns; /* for how long after that the limit may not rise */
};

/* Call this for each packet of slices, before the pacer logs it. `due_ns` is when it was due. */
void width_note_packet(struct width *width, const struct pacer *pacer, int64_t due_ns);

/* Takes a report. `highest` is the full counter of its newest packet. */
void width_update(struct width *width, int64_t now_ns, const struct report *report,
                  uint64_t highest, const struct pacer *pacer);

/* Returns the rate at which a burst is known to arrive, or 0 if none has been measured. */
double width_bps(const struct width *width);

/* Returns the rate at which to send a burst, on a path whose mean rate is `rate_bps`. It is higher
 * than the width where loss allows, so that a greater width would show. */
double width_peak_bps(const struct width *width, double rate_bps);
