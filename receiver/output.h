/* Where received video goes. Each output has a thread and a short queue of its own, so a stalled
 * reader or a full disk costs that output frames and nothing else. */
#pragma once

#include "common/base/error.h"
#include "common/media/picture.h"

#include <stdatomic.h>

struct output_stats {
    uint64_t frames, dropped;
    bool failing;
};

struct output;

/* Checks a target's name without opening anything. */
int output_check(const char *target, struct error *error);

/* Returns 0, or a negative errno with a message. */
int output_open(struct output **output, const char *target, struct error *error);
/* Writes what is queued, giving a stalled reader a moment, and fills in `final`. */
void output_close(struct output *output, struct output_stats *final);

/* One frame period's picture. Takes a reference of its own, and never blocks. */
void output_show(struct output *output, struct picture *picture);
struct output_stats output_get_stats(struct output *output);
