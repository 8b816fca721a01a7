/* Chooses how each region is predicted. It starts from the shifts of its neighbours, in this
 * picture and the one before, and descends (a predictive zonal search, after Tourapis, 2002).
 * A region is fresh only if the wavelet coder would find it cheaper so. */
#pragma once

#include "common/predict/regions.h"

struct motion_search {
    const struct picture *picture, *reference;
    const struct regions *earlier; /* of the picture before */
    double stretch;                /* of its shifts, for a reference of another age */
    double noise;                  /* the root of the coding error, on the scale of 8-bit samples */
    double thrift;                 /* 1, or more to make the regions cheaper to write */
    double error_per_bit; /* the squared error that the encoder removes with one more bit */
};

void motion_find(const struct motion_search *search, struct regions *regions);
