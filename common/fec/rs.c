#include "common/base/util.h"
#include "common/fec/codec.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

const char *const rs_tier_names[] = {"auto", "c", "ssse3", "avx2", "gfni", "neon", NULL};

static const struct rs_kernels *kernels_of(enum rs_tier tier)
{
    /* From slowest to fastest. */
    static const struct rs_kernels *(*const tiers[RS_TIER_COUNT])(void) = {
        [RS_TIER_C] = rs_kernels_c,       [RS_TIER_SSSE3] = rs_kernels_ssse3,
        [RS_TIER_AVX2] = rs_kernels_avx2, [RS_TIER_GFNI] = rs_kernels_gfni,
        [RS_TIER_NEON] = rs_kernels_neon,
    };
    if (tier != RS_TIER_AUTO)
        return tiers[tier]();
    const struct rs_kernels *best = NULL;
    for (unsigned i = RS_TIER_COUNT - 1; !best && i > RS_TIER_AUTO; i--)
        best = tiers[i]();
    return best;
}

int rs_codec_new(struct rs_codec **codec, enum rs_tier tier)
{
    const struct rs_kernels *kernels = kernels_of(tier);
    if (!kernels)
        return -ENOTSUP;
    struct rs_codec *made = aligned_alloc(alignof(struct rs_codec), sizeof *made);
    if (!made)
        return -ENOMEM;
    memset(made, 0, sizeof *made);
    gf_init(&made->gf);
    made->kernels = kernels;
    *codec = made;
    return 0;
}

void rs_codec_free(struct rs_codec *codec)
{
    free(codec);
}

void rs_log_products(const struct gf_tables *gf, const struct row_set *set, uint8_t log[256])
{
    /* All rows up to the last, less the gaps. No sum passes 255 x 255. */
    unsigned end = set->count ? set->index[set->count - 1] + 1u : 0;
    uint16_t sum[256];
    for (unsigned i = 0; i < 256; i++)
        sum[i] = gf->distance_sum[end][i];
    for (unsigned row = 0, next = 0; row < end; row++) {
        if (set->index[next] == row) {
            next++;
            continue;
        }
        for (unsigned i = 0; i < 256; i++)
            sum[i] += GF_ORDER - gf->distance[row][i];
    }
    for (unsigned i = 0; i < 256; i++)
        log[i] = (uint8_t)(sum[i] % GF_ORDER);
}

void rs_prepare_interpolation(const struct gf_tables *gf, const struct row_set *known,
                              const struct row_set *wanted, struct interpolation *interpolation)
{
    /* Row m gets row i times P(x_m) / (P'(x_i) (x_m + x_i)), and x_m + x_i is
     * x_i (1 + alpha^(i - m)). */
    struct rs_matrix *matrix = &interpolation->matrix;
    uint8_t log[256];
    rs_log_products(gf, known, log);
    matrix->inputs = known->count;
    matrix->outputs = wanted->count;
    for (unsigned i = 0; i < known->count; i++) {
        unsigned row = matrix->column[i] = known->index[i];
        interpolation->before[i] = gf->exp[GF_ORDER - log[row] + row + 1];
    }
    for (unsigned r = 0; r < wanted->count; r++) {
        matrix->row[r] = gf->cauchy + GF_ORDER - wanted->index[r];
        interpolation->after[r] = gf->exp[log[wanted->index[r]]];
    }
}

void rs_interpolate(struct rs_codec *codec, const struct interpolation *interpolation,
                    unsigned width)
{
    const struct rs_matrix *matrix = &interpolation->matrix;
    const struct rs_kernels *kernels = codec->kernels;
    kernels->scale(&codec->gf, codec->known, interpolation->before, matrix->inputs, width);
    kernels->multiply(&codec->gf, matrix, codec->known, codec->result, width);
    kernels->scale(&codec->gf, codec->result, interpolation->after, matrix->outputs, width);
}

static void fill_range(struct row_set *set, unsigned first, unsigned count)
{
    set->count = count;
    for (unsigned i = 0; i < count; i++)
        set->index[i] = (uint8_t)(first + i);
}

void rs_encode(struct rs_codec *codec, unsigned k, size_t width, const uint8_t *data,
               unsigned first, unsigned count, uint8_t *const parity[])
{
    struct row_set known, wanted;
    struct interpolation interpolation;
    fill_range(&known, 0, k);
    fill_range(&wanted, first, count);
    rs_prepare_interpolation(&codec->gf, &known, &wanted, &interpolation);
    for (size_t x = 0; x < width; x += RS_STRIP_BYTES) {
        unsigned strip = (unsigned)MIN(width - x, RS_STRIP_BYTES);
        for (unsigned i = 0; i < k; i++)
            rs_copy_row(codec->known[i], data + i * width + x, strip);
        rs_interpolate(codec, &interpolation, strip);
        for (unsigned r = 0; r < count; r++)
            rs_copy_row(parity[r] + x, codec->result[r], strip);
    }
}

void rs_sort_rows(unsigned n, unsigned k, const uint8_t *const rows[], struct row_set *present,
                  struct row_set *missing)
{
    present->count = missing->count = 0;
    for (unsigned row = 0; row < n; row++) {
        if (rows[row])
            present->index[present->count++] = (uint8_t)row;
        else if (row < k)
            missing->index[missing->count++] = (uint8_t)row;
    }
}

int rs_recover(struct rs_codec *codec, unsigned n, unsigned k, size_t width,
               const uint8_t *const rows[], uint8_t *data)
{
    struct row_set known, missing;
    rs_sort_rows(n, k, rows, &known, &missing);
    if (known.count < k)
        return -EBADMSG;
    for (unsigned row = 0; row < k; row++)
        if (rows[row])
            memcpy(data + row * width, rows[row], width);
    if (!missing.count)
        return 0;

    struct interpolation interpolation;
    known.count = k;
    rs_prepare_interpolation(&codec->gf, &known, &missing, &interpolation);
    for (size_t x = 0; x < width; x += RS_STRIP_BYTES) {
        unsigned strip = (unsigned)MIN(width - x, RS_STRIP_BYTES);
        for (unsigned i = 0; i < k; i++)
            rs_copy_row(codec->known[i], rows[known.index[i]] + x, strip);
        rs_interpolate(codec, &interpolation, strip);
        for (unsigned r = 0; r < missing.count; r++)
            rs_copy_row(data + missing.index[r] * width + x, codec->result[r], strip);
    }
    return 0;
}
