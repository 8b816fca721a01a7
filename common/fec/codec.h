/* The inside of a codec, shared by erasure coding (rs.c) and error correction (correct.c). */
#pragma once

#include "common/fec/kernels.h"

#define RS_STRIP_ROWS (RS_MAX_ROWS + RS_ROW_GROUP)

struct rs_codec {
    struct gf_tables gf;
    alignas(64) strip_row known[RS_STRIP_ROWS], result[RS_STRIP_ROWS];
    /* Error correction: polynomials by coefficient, and their values by row. */
    strip_row locator[RS_MAX_ROWS / 2 + 1], evaluator[RS_MAX_ROWS / 2 + 1];
    strip_row odd_value[RS_STRIP_ROWS], evaluator_value[RS_STRIP_ROWS];
    const struct rs_kernels *kernels;
};

/* A set of rows, in rising order. */
struct row_set {
    unsigned count;
    uint8_t index[RS_MAX_ROWS];
};

/* For every row i, the log of the product of (x_i + x_j) over the other rows j of `set`. */
void rs_log_products(const struct gf_tables *gf, const struct row_set *set, uint8_t log[256]);

/* Lagrange interpolation from k known rows to other rows. Its matrix is a constant Cauchy matrix
 * between two diagonal ones, so nothing of size k x n is built. */
struct interpolation {
    uint8_t before[RS_MAX_ROWS], after[RS_MAX_ROWS];
    struct rs_matrix matrix;
};

void rs_prepare_interpolation(const struct gf_tables *gf, const struct row_set *known,
                              const struct row_set *wanted, struct interpolation *interpolation);

/* From codec->known, which it overwrites, to codec->result. */
void rs_interpolate(struct rs_codec *codec, const struct interpolation *interpolation,
                    unsigned width);

/* Sorts the rows below n into those present and the data rows that are missing. */
void rs_sort_rows(unsigned n, unsigned k, const uint8_t *const rows[], struct row_set *present,
                  struct row_set *missing);

/* Given memcpy and a bound on the size, compilers emit a string instruction that is slow to start.
 */
static inline void rs_copy_row(uint8_t *to, const uint8_t *from, unsigned size)
{
    __asm__("" : "+r"(size));
    __builtin_memcpy(to, from, size);
}
