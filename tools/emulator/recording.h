/* A link's rate, delay and loss over time, as recorded or generated. It repeats when it ends. */
#pragma once

#include "common/base/error.h"

#include <stddef.h>
#include <stdint.h>

/* Each holds until the next. The last only marks the end. */
struct recording_point {
    int64_t time_ns, delay_ns;
    double rate_bps; /* 0 is a stall */
    double loss;
    double bits_before; /* that the link can carry from the start */
};

/* Zero for none. */
struct recording {
    struct recording_point *point;
    size_t count, room;
};

/* Times must start at 0 and rise. Returns 0 or -ENOMEM. */
int recording_add(struct recording *recording, int64_t time_ns, double rate_bps, int64_t delay_ns,
                  double loss);

/* Reads lines of MILLISECOND KBPS DELAY_MS LOSS. Returns 0, or a negative errno with a message that
 * gives the line. */
int recording_read(struct recording *recording, const char *path, struct error *error);
void recording_clear(struct recording *recording);

const struct recording_point *recording_at(const struct recording *recording, int64_t time_ns);

/* What the link can carry until that time, and the first time at which it has carried so much. */
double recording_bits(const struct recording *recording, int64_t time_ns);
int64_t recording_time_ns(const struct recording *recording, double bits);

double recording_mean_bps(const struct recording *recording);
/* The delay that holds or is undercut for this share of the time. */
int64_t recording_delay_ns(const struct recording *recording, double share);
