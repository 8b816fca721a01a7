/* What an encoder tells an allocator: how distortion falls as a frame's bytes arrive in order. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define CURVE_MAX_POINTS 256

/* Distortions are mean squared errors on the scale of 8-bit samples, whatever the depth. */
struct curve_point {
    uint32_t bytes;
    float mse; /* over the samples of every plane */
    float luma_mse;
    uint32_t cut_bytes; /* what the next piece spends on starting here */
    bool ends_layer;    /* of the encoder's own quality layers, which are about 3 dB apart */
};

/* Point 0 has no bytes: the distortion of a mid-grey picture. Bytes rise strictly, mse never rises,
 * and the last point is all that the encoder has. */
struct curve {
    unsigned count;
    struct curve_point point[CURVE_MAX_POINTS];
    uint32_t piece_overhead_bytes; /* what each piece spends, on average, beyond `bytes` */
};

/* Interpolates linearly, as Baruffa and Frescura do, and stays at the ends beyond them. */
struct curve_point curve_at(const struct curve *curve, double bytes);
