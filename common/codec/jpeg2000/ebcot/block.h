/* A code-block, coded only as deep as a slope asks, and resumed if that turns out too shallow.
 * Distortions are squared errors in steps squared; slopes are those per byte. */
#pragma once

#include "common/codec/jpeg2000/ebcot/mq.h"
#include "common/codec/jpeg2000/ebcot/passes.h"

#include <stddef.h>

#define BLOCK_MAX_PASSES (3 * (16 - FRACTION_BITS) - 2)

struct block_tables {
    struct pass_tables passes;
    struct mq_table mq;
};

/* A point on the convex hull of a block's cuts. */
struct block_cut {
    uint16_t passes, bytes;
    float slope;
    double gain; /* from the cut before */
};

struct block {
    /* Set once by the owner. */
    float *coefficients; /* readable for a vector past each row's end */
    size_t stride;
    unsigned width, height;
    enum orientation orientation;
    float scale;     /* from a coefficient to steps */
    float half_step; /* as a coefficient */
    uint8_t *bytes;

    unsigned planes, passes, cuts;
    bool full; /* nothing more is to be coded */
    double energy;
    struct block_cut cut[BLOCK_MAX_PASSES];
    double gain[BLOCK_MAX_PASSES];
    struct mq_mark mark[BLOCK_MAX_PASSES];
    struct mq mq;
    struct significance significance;
};

void block_tables_init(struct block_tables *tables);

/* The room that `bytes` needs. The codeword starts at bytes[1]. */
static inline size_t block_room(unsigned width, unsigned height)
{
    return 2 * (size_t)width * height + 96;
}

/* Starts on new coefficients: finds their energy and their number of bit planes. */
void block_begin(struct block *block);

/* Codes the passes that may have a slope of `slope` or more, and renews the cuts. */
void block_code(struct block *block, const struct block_tables *tables, double slope);

/* Replaces the coefficients with what a decoder makes of so many cuts. */
void block_reconstruct(struct block *block, unsigned cuts);

/* Roughly, in bits, the least that its bytes and its error together cost at this slope. */
double block_cost_bits(const struct block *block, double slope);

/* The same cost, found by coding the block. */
double block_coded_cost_bits(struct block *block, const struct block_tables *tables, double slope);
