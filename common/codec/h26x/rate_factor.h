/* Steers x264's rate factor (CRF), for frames that need to meet their size only on average. The
 * quality then stays steady from frame to frame, and a hard one borrows from the easy ones around
 * it. Needs no library. */
#pragma once

/* Zero it to start. */
struct rate_factor {
    double factor;
    double bytes; /* the aim of the latest frame; 0 before the first */
};

/* Returns the factor for a frame that aims at `bytes`. The first starts from `quantiser_step`, that
 * of the frame before it. */
double rate_factor_choose(struct rate_factor *state, double bytes, double quantiser_step);
/* Takes that frame's size. A lasting error is corrected over about `memory_frames`. */
void rate_factor_learn(struct rate_factor *state, double made_bytes, double memory_frames);
