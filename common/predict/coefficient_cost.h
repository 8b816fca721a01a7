/* Estimates what transform coefficients cost a coder that weighs bits against error. A coefficient
 * is either dropped, and costs its squared error, or coded, and costs its place, sign and digits.
 * The cheaper way counts, and both are measured in bits. */
#pragma once

#include "common/base/simd.h"

/* The bits for a coded coefficient's place and sign. Values from 2.5 to 6 choose predictions that
 * are within 0.2 dB of each other. */
#define COEFFICIENT_ENTRY_BITS 3.0f

/* Adds the cost of each lane to `sum`. `weight` turns a squared coefficient into the bits that so
 * much error is worth. */
INLINE void coefficient_costs_add(floats *sum, const floats *coefficients, float weight)
{
    const floats dropped = weight * *coefficients * *coefficients;
    /* A float's own bits are nearly its logarithm, in units of 2^-23. */
    const floats octaves = __builtin_convertvector((ints)(1 + dropped) - (127 << 23), floats);
    const floats coded = COEFFICIENT_ENTRY_BITS + octaves * (0.5f / (1 << 23));
    const ints drops = dropped < coded;
    *sum += (floats)(((ints)dropped & drops) | ((ints)coded & ~drops));
}

INLINE double coefficient_costs_total(const floats *sum)
{
    double total = 0;
    for (unsigned i = 0; i < LANES; i++)
        total += (*sum)[i];
    return total;
}
