/* The reference that every other tier is checked against. */
#include "common/fec/kernels.h"

#include <string.h>

static void scale(const struct gf_tables *gf, strip_row *rows, const uint8_t *factor,
                  unsigned count, unsigned width)
{
    for (unsigned i = 0; i < count; i++)
        for (unsigned x = 0; x < width; x++)
            rows[i][x] = gf_multiply(gf, factor[i], rows[i][x]);
}

static void add_scaled(const struct gf_tables *gf, uint8_t *to, const uint8_t *from, uint8_t factor,
                       unsigned size)
{
    for (unsigned x = 0; x < size; x++)
        to[x] ^= gf_multiply(gf, factor, from[x]);
}

static void multiply(const struct gf_tables *gf, const struct rs_matrix *matrix, strip_row *in,
                     strip_row *out, unsigned width)
{
    for (unsigned r = 0; r < matrix->outputs; r++) {
        memset(out[r], 0, width);
        for (unsigned i = 0; i < matrix->inputs; i++)
            add_scaled(gf, out[r], in[i], matrix->row[r][matrix->column[i]], width);
    }
}

const struct rs_kernels *rs_kernels_c(void)
{
    static const struct rs_kernels kernels = {scale, multiply, add_scaled};
    return &kernels;
}
