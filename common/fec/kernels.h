/* The three loops that Reed-Solomon coding spends its time in, once for each instruction set. */
#pragma once

#include "common/fec/gf.h"
#include "common/fec/rs.h"

/* Kernels work on copies of up to this many columns, so they may run past a row's width. */
#define RS_STRIP_BYTES 128
/* They compute this many output rows at once, and so may write past the last. */
#define RS_ROW_GROUP 4

typedef uint8_t strip_row[RS_STRIP_BYTES];

/* Element (r, i) is row[r][column[i]]: a choice of rows and columns from a constant matrix. */
struct rs_matrix {
    unsigned outputs, inputs;
    const uint8_t *row[RS_MAX_ROWS];
    uint8_t column[RS_MAX_ROWS];
};

struct rs_kernels {
    /* rows[i] *= factor[i] */
    void (*scale)(const struct gf_tables *gf, strip_row *rows, const uint8_t *factor,
                  unsigned count, unsigned width);
    /* out = matrix x in */
    void (*multiply)(const struct gf_tables *gf, const struct rs_matrix *matrix, strip_row *in,
                     strip_row *out, unsigned width);
    /* to += factor x from, over `size` bytes and up to 63 more */
    void (*add_scaled)(const struct gf_tables *gf, uint8_t *to, const uint8_t *from, uint8_t factor,
                       unsigned size);
};

/* Each is NULL where the processor lacks the instructions. */
const struct rs_kernels *rs_kernels_c(void);
const struct rs_kernels *rs_kernels_avx2(void);
const struct rs_kernels *rs_kernels_ssse3(void);
const struct rs_kernels *rs_kernels_gfni(void);
const struct rs_kernels *rs_kernels_neon(void);
