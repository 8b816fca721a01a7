/* Which paths carry slices, and what they amount to. docs/paths.md states the rules. */
#pragma once

#include "sender/link/bond.h"

/* Renews the paths' verdicts, their ranks and the merged listener, once their capacities are set.
 * A slice can be at most `window_ns` later on one path than on another and still be of use. */
void paths_choose(struct bond *bond, int64_t now_ns, int64_t frame_ns, int64_t window_ns);

/* Call once a frame, to follow how often paths fail. */
void paths_note_frame(struct bond *bond);

/* Adds to a channel the chance that its largest path fails, where others would be left. */
void paths_add_failure(const struct bond *bond, int64_t now_ns, struct uep_channel *channel);
