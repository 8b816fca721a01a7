/* Estimates what the difference between a strip and its prediction would cost the wavelet coder. */
#pragma once

#include "common/predict/strip.h"

/* Returns the bits that the difference would take, plus the error that would remain, counted in
 * bits too. One bit is worth `error_per_bit`, a squared error on the scale of 8-bit samples. The
 * mean of the difference is left out, since neighbouring regions share most of its cost. */
double residual_bits(const struct strip *own, const struct strip *prediction, unsigned lines,
                     double error_per_bit);
