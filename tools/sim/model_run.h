/* Runs the real cores over one link in virtual time, with model_codec.h in place of the codec. The
 * first five seconds are not scored. */
#pragma once

#include "common/daemon/settings.h"
#include "sender/link/congestion_tuning.h"
#include "tools/emulator/schedule.h"

struct model_run {
    const struct settings *settings; /* the sender's, with the duration */
    const struct schedule *schedule;
    const struct congestion_tuning *congestion; /* NULL for the defaults */
    uint64_t seed;
};

struct model_result {
    double psnr_db, frozen_share;
    double delay_p50_ms, delay_p95_ms, judder_ms; /* NaN if no picture was shown */
    double carried_bps, rival_bps;                /* through the bottleneck */
    unsigned queue_p95_ms;
    uint64_t key_frames;
};

/* Returns 0, or a negative errno with a message. */
int model_run(const struct model_run *run, struct model_result *result, struct error *error);
