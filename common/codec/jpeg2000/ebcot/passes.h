/* The three coding passes over a bit plane of a code-block (T.800 annex D), as lists of symbols.
 *
 * A *word* holds one bit for each sample of 16 columns of a stripe, in scanning order: column c,
 * row r is bit 4c + r. Which samples a pass visits is worked out a word at a time, so time is spent
 * only on the samples that are coded. */
#pragma once

#include <stdint.h>

#define BLOCK_SIDE 64
#define BLOCK_STRIPES (BLOCK_SIDE / 4)
#define STRIPE_WORDS (BLOCK_SIDE / 16)
#define FRACTION_BITS 2
#define PASS_MAX_SYMBOLS (BLOCK_SIDE * BLOCK_SIDE * 5 / 2 + 4)

enum orientation { BAND_LL, BAND_HL, BAND_LH, BAND_HH };
enum pass_kind { PASS_PROPAGATION, PASS_REFINEMENT, PASS_CLEANUP };

/* Zero-coding symbols by the significance of a sample's 3 x 3 window, column by column; sign
 * symbols by the significance and signs of its four neighbours. */
struct pass_tables {
    uint8_t zero[4][512], sign[256];
};

/* A quantised block. Samples outside it are zero. */
struct samples {
    unsigned width, height;
    enum orientation orientation;
    uint16_t magnitude[BLOCK_SIDE][BLOCK_SIDE]; /* with FRACTION_BITS */
    uint8_t signs[BLOCK_SIDE][BLOCK_SIDE]; /* bits 0, 2, 4, 6: west, north, south, east; 7: own */
};

/* What passes hand on. Zero it to start. The arrays have an empty border. */
struct significance {
    uint64_t word[BLOCK_STRIPES + 2][STRIPE_WORDS + 2];
    uint64_t column[BLOCK_SIDE + 2];
    uint64_t refined[BLOCK_STRIPES][STRIPE_WORDS];
    uint64_t early[BLOCK_STRIPES][STRIPE_WORDS];   /* made significant by a propagation pass */
    uint64_t visited[BLOCK_STRIPES][STRIPE_WORDS]; /* by this plane's propagation pass */
};

/* One bit plane, as words. */
struct bit_plane {
    unsigned index; /* 0 is the quantiser's step */
    uint64_t word[BLOCK_STRIPES][STRIPE_WORDS];
};

void pass_tables_init(struct pass_tables *tables);
void bit_plane_load(struct bit_plane *plane, const struct samples *samples, unsigned index);

/* Returns the number of symbols. `gain` is the fall in squared error, in steps squared. */
unsigned pass_model(enum pass_kind kind, const struct pass_tables *tables,
                    const struct samples *samples, const struct bit_plane *plane,
                    struct significance *state, uint8_t *symbols, double *gain);
