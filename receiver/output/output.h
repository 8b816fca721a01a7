/* One place where received video goes. It has a thread and a short queue of its own, so a stalled
 * reader or a full disk costs it frames and nothing else. */
#pragma once

#include "receiver/output/sink.h"

struct output_stats {
    uint64_t frames, dropped;
    bool failing;
};

struct output;

/* Checks a target's name without opening anything. */
int output_check(const char *target, struct error *error);

/* Returns 0, or a negative errno with a message. */
int output_open(struct output **output, const char *target, const struct recording_rules *rules,
                struct error *error);
/* Writes what is queued, giving a stalled reader a moment, and returns the final counts. It does
 * not block once output_stop has returned true. */
struct output_stats output_close(struct output *output);
bool output_stop(struct output *output);

/* Whether opening with these would give the same output. */
bool output_matches(const struct output *output, const char *target,
                    const struct recording_rules *rules);
bool output_needs_pixels(const struct output *output);

/* Whether it has needed a key frame since it was last asked. */
bool output_wants_key(struct output *output);

/* An output takes one of these and ignores the other. Neither blocks or takes ownership. */
void output_show(struct output *output, struct picture *picture);
void output_write(struct output *output, const struct received_frame *frame);

struct output_stats output_get_stats(struct output *output);
