/* A plan: how a frame is cut into pieces, and the code of each. */
#pragma once

#include <stdint.h>

#define PLAN_MAX_PIECES 128

/* `width` codewords of RS(n, k) side by side. A width of 0 is no run. */
struct run {
    uint8_t n, k;
    uint16_t width;
};

struct piece {
    struct run run[2];
};

/* A frame of several blocks has every run once in each block. */
struct plan {
    unsigned count;
    unsigned blocks;
    struct piece piece[PLAN_MAX_PIECES];
};

/* Before coding, tags and marks included. */
static inline uint32_t plan_piece_bytes(const struct plan *plan, unsigned index)
{
    const struct run *run = plan->piece[index].run;
    return plan->blocks * (uint32_t)(run[0].k * run[0].width + run[1].k * run[1].width);
}

/* After coding. */
static inline uint32_t plan_coded_bytes(const struct plan *plan, unsigned index)
{
    const struct run *run = plan->piece[index].run;
    return plan->blocks * (uint32_t)(run[0].n * run[0].width + run[1].n * run[1].width);
}
