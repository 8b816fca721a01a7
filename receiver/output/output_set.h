/* The set of outputs, which a reload may change. The event loop calls all but outputs_show. */
#pragma once

#include "common/daemon/settings.h"
#include "common/daemon/thread.h"
#include "receiver/output/output.h"

/* Zero it, then set `monitor`. */
struct outputs {
    struct monitor monitor;
    unsigned count;
    struct output *output[OPTION_MAX_LIST];     /* in the order of the settings */
    struct output *leaving[OPTION_MAX_LIST];    /* taken out, and still writing their queues */
    struct output_stats final[OPTION_MAX_LIST]; /* once closed */
};

int outputs_check(const struct settings *settings, struct error *error);

/* Keeps those that stay, opens the new ones and stops the rest. Changes nothing if it fails. */
int outputs_set(struct outputs *outputs, const struct settings *settings, struct error *error);
/* Frees those that have stopped. */
void outputs_tidy(struct outputs *outputs);
void outputs_close(struct outputs *outputs);

bool outputs_need_pixels(const struct outputs *outputs);
void outputs_show(struct outputs *outputs, struct picture *picture);
void outputs_write(struct outputs *outputs, const struct received_frame *frame);
struct output_stats outputs_get_stats(const struct outputs *outputs, unsigned index);
