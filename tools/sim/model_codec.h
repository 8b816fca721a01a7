/* A formula that stands in for each codec, so that a run over a link takes a fraction of a second.
 * Its distortions are those of a hand-held CIF camera. More pixels would need more bytes in
 * proportion, which shifts every PSNR alike, so it also serves to compare runs with HD frames. */
#pragma once

#include "common/codec/codec.h"

/* The difference from one frame to the next, in sample values, and the error of a grey screen. */
#define MODEL_FRAME_CHANGE 11
#define MODEL_GREY_MSE 2500

/* What each frame of a predictive codec starts with. */
struct model_unit {
    uint32_t serial;
    float mse;
};

/* Returns a copy of the codec whose encoders are the model's. */
struct codec model_codec_of(const struct codec *real);

/* Returns the error of a frame of that size that stands alone. */
double model_codec_alone_mse(double bytes);
