#include "common/codec/h26x/rate_factor.h"

#include "common/base/util.h"

#include <math.h>

#define LEAST_FACTOR 1 /* 0 would be lossless */
#define MOST_FACTOR 51
/* A factor that is higher by this halves the bytes of camera video. */
#define STEPS_AN_OCTAVE 5
/* A finer frame must also mend its reference, so a quicker correction would oscillate. */
#define LEAST_MEMORY_FRAMES 4
/* A key frame or a scene cut says little about the frames after it, so its excess counts as at most
 * this many frames. */
#define MOST_EXCESS 3

double rate_factor_choose(struct rate_factor *state, double bytes, double quantiser_step)
{
    /* The factor is on the scale of the QP, whose step is 0.625 at 0 and doubles with every 6. */
    double factor = state->bytes > 0 ? state->factor - STEPS_AN_OCTAVE * log2(bytes / state->bytes)
                                     : 6 * log2(quantiser_step / 0.625);
    *state = (struct rate_factor){CLAMP(factor, LEAST_FACTOR, MOST_FACTOR), bytes};
    return state->factor;
}

/* The error is linear in the bytes, so that it is their mean that settles on the aim. */
void rate_factor_learn(struct rate_factor *state, double made_bytes, double memory_frames)
{
    state->factor += STEPS_AN_OCTAVE / M_LN2 * MIN(made_bytes / state->bytes - 1, MOST_EXCESS) /
                     MAX(memory_frames, LEAST_MEMORY_FRAMES);
}
