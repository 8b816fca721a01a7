/* Predicts the distortion of this scene at any size, frame rate and number of bytes.
 *
 * Detail. A transform codec with a quantiser step q drops the coefficients under about q, and
 * rounds the others. Scaling down drops those of high frequencies. So a histogram of the scene's
 * coefficients, by magnitude and frequency, gives the distortion for any size and step.
 *
 * Bytes. A frame's bytes are proportional to the coefficients that survive (the rho domain of He
 * and Mitra), plus a fixed cost for each block. That cost is why a smaller size wins on a narrow
 * link. The factor of proportion depends on how well the scene is predicted, and is measured from
 * what the encoder makes.
 *
 * Motion. A repeated picture is wrong by its difference from the one that it stands in for, which
 * is measured over one and two gaps between frames.
 *
 * Distortions are mean squared errors of 8-bit luma. Times are in periods of the input's frames. */
#pragma once

#include "sender/scaling/scene_sample.h"

/* Zero it to start. */
struct scene_model {
    double pixels;                         /* that `count` was taken from; both fade together */
    double count[SCENE_SIZES][SCENE_BINS]; /* as in struct scene_sample */

    /* The mean of what recent frames paid for a coefficient, and the fading count of those. */
    double bytes_a_coefficient, frames;
    bool interframe; /* the latest frame referred to an earlier one */

    /* The two latest pictures, newest first; and the mean change and time since each. */
    unsigned pictures;
    struct scene_past {
        uint8_t point[SCENE_POINTS];
        uint64_t number;
        double change, periods;
    } past[2];
};

/* What became of one picture. */
struct scene_frame {
    const struct scene_sample *sample;
    uint64_t number;
    double period_s;
    unsigned pixels, size; /* of the full picture; the index of the size that it was coded at */
    double bytes;          /* 0 if they are not typical, as a key frame's are not */
    bool interframe;
    double quantiser_step, mse; /* the encoder gives either, and the other is NaN; or neither */
};

void scene_model_add(struct scene_model *model, const struct scene_frame *frame);

/* What each threshold leaves of the scene at one size, for each pixel of the full picture. There is
 * a point for the end of each bin. The coefficients include the blocks' fixed cost. */
struct scene_curve {
    unsigned size;
    struct scene_point {
        double threshold, mse, coefficients;
    } point[SCENE_BINS];
};

/* Call it once there is a picture. The curve serves every estimate until the next one is added. */
void scene_model_trace(const struct scene_model *model, unsigned size, struct scene_curve *curve);

struct scene_estimate {
    double mse;     /* of a new picture, enlarged to the full size */
    double overrun; /* the bytes of the coarsest frame, over those offered; 1 if it fits */
};

/* For frames of `bytes` that are coded at the curve's size, every so many `periods`. */
struct scene_estimate scene_model_estimate(const struct scene_model *model, unsigned pixels,
                                           const struct scene_curve *curve, double periods,
                                           double bytes);

/* What repeated pictures add to the mean distortion, if a new one comes every so many periods. */
double scene_model_repeat_mse(const struct scene_model *model, double periods);
