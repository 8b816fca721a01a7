/* The kernels for any vector unit. The including file defines TARGET (the function attribute), the
 * type `vector`, and product(gf, c, x), which multiplies each byte of x by c. */
#pragma once

#include "common/fec/kernels.h"

#include <string.h>

#define INLINE static inline __attribute__((always_inline)) TARGET
#define LANES ((unsigned)sizeof(vector))

INLINE vector load(const uint8_t *bytes)
{
    vector value;
    memcpy(&value, bytes, sizeof value);
    return value;
}

INLINE void store(uint8_t *bytes, vector value)
{
    memcpy(bytes, &value, sizeof value);
}

static TARGET void scale(const struct gf_tables *gf, strip_row *rows, const uint8_t *factor,
                         unsigned count, unsigned width)
{
    for (unsigned i = 0; i < count; i++) {
        uint8_t c = factor[i];
        for (unsigned x = 0; x < width; x += LANES)
            store(rows[i] + x, product(gf, c, load(rows[i] + x)));
    }
}

static TARGET void add_scaled(const struct gf_tables *gf, uint8_t *to, const uint8_t *from,
                              uint8_t factor, unsigned size)
{
    for (unsigned x = 0; x < size; x += LANES)
        store(to + x, load(to + x) ^ product(gf, factor, load(from + x)));
}

/* Four output rows, one or two vectors wide, stay in registers while the inputs stream past. */
INLINE void multiply_tile(const struct gf_tables *gf, const struct rs_matrix *matrix,
                          unsigned first, strip_row *in, strip_row *out, unsigned x,
                          const unsigned wide)
{
    const uint8_t *row[RS_ROW_GROUP];
    vector sum[RS_ROW_GROUP][2] = {0};
    for (unsigned r = 0; r < RS_ROW_GROUP; r++)
        row[r] = matrix->row[first + r < matrix->outputs ? first + r : first];
    for (unsigned i = 0; i < matrix->inputs; i++) {
        vector left = load(in[i] + x), right = wide ? load(in[i] + x + LANES) : left;
#pragma GCC unroll 4
        for (unsigned r = 0; r < RS_ROW_GROUP; r++) {
            uint8_t c = row[r][matrix->column[i]];
            sum[r][0] ^= product(gf, c, left);
            if (wide)
                sum[r][1] ^= product(gf, c, right);
        }
    }
#pragma GCC unroll 4
    for (unsigned r = 0; r < RS_ROW_GROUP; r++) {
        store(out[first + r] + x, sum[r][0]);
        if (wide)
            store(out[first + r] + x + LANES, sum[r][1]);
    }
}

static TARGET void multiply(const struct gf_tables *gf, const struct rs_matrix *matrix,
                            strip_row *in, strip_row *out, unsigned width)
{
    for (unsigned x = 0; x < width; x += 2 * LANES) {
        for (unsigned first = 0; first < matrix->outputs; first += RS_ROW_GROUP) {
            if (width - x > LANES)
                multiply_tile(gf, matrix, first, in, out, x, 1);
            else
                multiply_tile(gf, matrix, first, in, out, x, 0);
        }
    }
}

static const struct rs_kernels vector_kernels = {scale, multiply, add_scaled};
