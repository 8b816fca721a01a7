/* Rate-distortion optimisation after coding: ranks every block's cuts by slope, which gives the
 * curve, and then forms a layer to fill each piece. */
#pragma once

#include "common/codec/jpeg2000/ebcot/packets.h"
#include "common/uep/curve.h"

/* The step from one of a block's cuts to the next. */
struct increment {
    uint16_t block, bytes;
    uint8_t cut;
};

struct layers {
    const struct tile *tile;
    struct packet_writer writer;
    struct increment *ranked;
    uint32_t *taken; /* places in `ranked` of what the layer being formed holds */
    unsigned count;
    uint8_t *scratch;             /* for a layer that spans pieces */
    double energy[2], samples[2]; /* of all planes, and of luma */
};

/* Returns 0 or -ENOMEM. Call layers_clear in either case. */
int layers_init(struct layers *layers, const struct tile *tile);
void layers_clear(struct layers *layers);

/* Returns the slope at which the curve reaches `max_bytes`, or 0 if it never does. */
double layers_rank(struct layers *layers, size_t max_bytes, struct curve *curve);

void layers_fill(struct layers *layers, const struct payload *pieces, unsigned count,
                 struct curve_point *reached);
