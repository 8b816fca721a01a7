/* What a simulation is asked, and what it finds. */
#pragma once

#include "common/daemon/settings.h"
#include "tools/emulator/link_options.h"
#include "tools/sim/screen.h"

struct sim_request {
    struct settings settings; /* first, so that the sender's own options apply */
    struct link_options link;
    bool bare, json, csv, no_ssim;
    double bpp;
    unsigned runs, frames, depth;
    int64_t skip_ns;
    struct option_list sweep, paths;
};

/* Zero it to start. */
struct sim_tally {
    float *mse; /* of each frame scored */
    size_t frames, room;
    size_t decoded;
    double mssim, new_mssim; /* sums over all frames, and over those decoded */
    double seconds;

    /* Sums over the frames planned, and the last plan. */
    size_t planned;
    double predicted_mse, s, code_rate;
    struct plan plan;

    /* Not with --bare. */
    struct screen_tally screen;
    double sent_bits, sent_seconds, queue_p95_ms;
    size_t good_seconds,
        fluent_seconds; /* with the capacity for video; of those, with 10 pictures */
};

void tally_frame(struct sim_tally *tally, double mse, double mssim, bool decoded);
void tally_plan(struct sim_tally *tally, const struct plan *plan,
                const struct uep_outcome *outcome);

/* A bar on a terminal, once a run has lasted a second. */
struct progress {
    int64_t next_ns;
    unsigned point, points;
};

void progress_show(struct progress *progress, double share_of_point);

/* The most frames to read from `source`, and how many there will probably be. */
struct source;
uint64_t sim_frame_limit(const struct sim_request *request, const struct source *source);
double sim_frames(const struct sim_request *request, const struct source *source);

/* Each returns 0, or a negative errno with a message. */
int sim_bare(const struct sim_request *request, struct sim_tally *tally, struct progress *progress,
             struct error *error);
int sim_live(const struct sim_request *request, struct sim_tally *tally, struct progress *progress,
             struct error *error);

/* The swept parameters of one point. */
struct sim_point {
    unsigned count;
    char name[OPTION_MAX_LIST][32], value[OPTION_MAX_LIST][128];
};

/* Prints a point's results; before the first, also the heading. Reorders tally->mse. */
void sim_print(const struct sim_request *request, const struct sim_point *point,
               struct sim_tally *tally, bool first);
