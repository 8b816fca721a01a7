/* A few thousand samples of one picture, from which scene_model.h learns how much detail and motion
 * the scene has. The work of taking one does not grow with the picture's size. */
#pragma once

#include "common/picture/picture.h"

/* The sizes at which a picture may be coded, from the full size down. */
#define SCENE_SIZES 7
extern const unsigned scene_size_shrink[SCENE_SIZES]; /* as video_shrunk takes it */

/* Magnitudes of transform coefficients are counted in bins of half an octave. Bin b ends at
 * scene_bin_edge(b), and bin 0 starts at zero. */
#define SCENE_BINS 28
double scene_bin_edge(unsigned bin);

/* The share of the full picture's width and height that a size has. */
static inline double scene_size_share(unsigned size)
{
    return video_shrunk_share(scene_size_shrink[size]);
}

#define SCENE_POINTS 1024

struct scene_sample {
    unsigned pixels; /* that were transformed; 0 if there is no sample */
    /* Coefficients of the DCT of luma patches, by the smallest size that still has their frequency.
     */
    uint16_t count[SCENE_SIZES][SCENE_BINS];
    uint8_t point[SCENE_POINTS]; /* luma at the same places in every picture */
};

/* The patches lie in other places for each `number`. */
void scene_sample_take(struct scene_sample *sample, const struct picture *picture, uint64_t number);
