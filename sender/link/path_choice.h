/* Chooses which paths carry slices, and combines their reports into one. docs/paths.md states the
 * rules. */
#pragma once

#include "sender/link/bond.h"

/* What the video needs from its paths. */
struct path_needs {
    int64_t frame_ns;      /* the time between frames */
    int64_t max_skew_ns;   /* the most by which the delays of the paths in use may differ */
    int64_t late_ns;       /* a queue longer than this freezes the picture */
    int64_t free_delay_ns; /* a path may be this much slower than the quickest at no cost */
    double least_bps;      /* the least rate at which the video is usable */
};

/* Ranks the paths, sets which are used and for what share, and renews the merged listener. The
 * paths' capacities must have been set first. */
void paths_choose(struct bond *bond, int64_t now_ns, const struct path_needs *needs);

/* Call this once for each frame, so that old failures of paths are forgotten. */
void paths_note_frame(struct bond *bond);

/* If several paths are in use, adds to `channel` the chance that one fails during a frame, and the
 * share of the slices that the largest would take with it. */
void paths_add_failure(const struct bond *bond, int64_t now_ns, struct uep_channel *channel);
