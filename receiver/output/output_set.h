/* The set of outputs, which a reload may change. The event loop calls all but output_set_show and
 * output_set_write. */
#pragma once

#include "common/daemon/settings.h"
#include "common/daemon/thread.h"
#include "receiver/output/output.h"

/* Zero it, then set `monitor`. */
struct output_set {
    struct monitor monitor;
    unsigned count;
    struct output *output[OPTION_MAX_LIST];     /* in the order of the settings */
    struct output *leaving[OPTION_MAX_LIST];    /* taken out, and still writing their queues */
    struct output_stats final[OPTION_MAX_LIST]; /* once closed */
};

int output_set_check(const struct settings *settings, struct error *error);

/* Keeps those that stay, opens the new ones and stops the rest. Changes nothing if it fails. */
int output_set_apply(struct output_set *outputs, const struct settings *settings,
                     struct error *error);
/* Frees those that have stopped. */
void output_set_tidy(struct output_set *outputs);
void output_set_close(struct output_set *outputs);

bool output_set_need_pixels(const struct output_set *outputs);
bool output_set_need_frames(const struct output_set *outputs);
bool output_set_wants_key(const struct output_set *outputs);
void output_set_show(struct output_set *outputs, struct picture *picture);
void output_set_write(struct output_set *outputs, const struct received_frame *frame);
struct output_stats output_set_get_stats(const struct output_set *outputs, unsigned index);
