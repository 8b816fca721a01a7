/* From quantised coefficients back to floats, in the one way that both hosts must follow. */
#pragma once

#include "common/base/simd.h"

/* Small coefficients crowd the low end of their interval, those of a difference most of all. So one
 * that has only just become significant is put below the middle. That gains 0.1 to 0.4 dB. */
#define FIRST_INTERVAL_SHARE 0.875f

/* `halves` are the middles of the coefficients' intervals, in half steps. */
INLINE void dequantise_lanes(float *out, const ints *halves, float half_step)
{
    typedef VECTOR(uint32_t, LANES) naturals;
    const naturals value = (naturals)*halves, interval = value & -value;
    const ints first = (value == 3 * interval) | (-value == 3 * interval);
    const floats usual = (floats){0} + half_step, lowered = usual * FIRST_INTERVAL_SHARE;
    AT(floats, out) = __builtin_convertvector(*halves, floats) *
                      (floats)(((ints)usual & ~first) | ((ints)lowered & first));
}
