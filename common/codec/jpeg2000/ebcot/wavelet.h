/* The 9/7 wavelet by lifting (T.800 annex F), without its final scaling, which the quantiser takes.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define WAVELET_MAX_WIDTH 4096

/* One level's output. Even rows are vertically low and odd rows high; each row has its horizontally
 * low half at 0 and its high half at stride / 2. Both halves are followed by slack of no meaning.
 */
struct wavelet_level {
    float *samples;
    size_t stride;
    unsigned width, height; /* of the input */
};

enum wavelet_input { WAVELET_BYTES, WAVELET_WORDS, WAVELET_FLOATS };

size_t wavelet_stride(unsigned width);

/* Integers are taken about their mid-point. Both sides are at least 2. `stride` is in bytes. */
void wavelet_analyse(const struct wavelet_level *level, const void *input, size_t stride,
                     enum wavelet_input kind);

/* For a picture too small to transform: copies the input to the even rows. */
void wavelet_copy(const struct wavelet_level *level, const void *input, size_t stride,
                  enum wavelet_input kind);

/* In one dimension, for a band after `levels` splits: the norm of a coefficient's effect on the
 * picture, and the factor that would give the coefficient the standard's scale. */
double wavelet_norm(unsigned levels, bool high);
double wavelet_scale(unsigned levels, bool high);
