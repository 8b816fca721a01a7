/* Errors and erasures. The rows that arrived form a shorter generalised Reed-Solomon code, so
 * erasures need no treatment: its errors are corrected, and the missing rows then interpolated.
 * Syndromes and the search for roots run across all columns at once; only Berlekamp-Massey goes
 * column by column. */
#include "common/base/util.h"
#include "common/fec/codec.h"

#include <endian.h>
#include <errno.h>
#include <string.h>

/* Two interleaved polynomials, and room for a kernel to run over. */
#define PAIR_BYTES (2 * (RS_MAX_ROWS + 1) + 64)

struct correction {
    struct row_set present;
    unsigned k, checks;
    uint8_t log_product[256]; /* row i is weighted by the inverse of this */
    uint8_t weight[RS_MAX_ROWS];
    struct rs_matrix syndromes;
    uint8_t errors[RS_STRIP_BYTES]; /* each column's, not yet found */
};

/* Even bytes of `pair` hold the locator, odd bytes its product with the syndromes. That product
 * yields each discrepancy without a sum, and ends as the evaluator. Returns the locator's length.
 */
static unsigned berlekamp_massey(const struct rs_codec *codec, unsigned checks, uint8_t *pair)
{
    const struct gf_tables *gf = &codec->gf;
    uint8_t spare[2][PAIR_BYTES], *earlier = spare[0], *next = spare[1];
    unsigned size = 2 * (checks + 1), length = 0, shift = 1, earlier_log = 0;

    rs_copy_row(earlier, pair, size + 63);
    for (unsigned step = 0; step < checks && 2 * length <= checks; step++, shift++) {
        uint8_t discrepancy = pair[2 * step + 1];
        if (!discrepancy)
            continue;
        bool grows = 2 * length <= step;
        if (grows)
            rs_copy_row(next, pair, size + 63);
        uint8_t factor = gf->exp[GF_ORDER + gf->log[discrepancy] - earlier_log];
        codec->kernels->add_scaled(gf, pair + 2 * shift, earlier, factor, size - 2 * shift);
        if (grows) {
            uint8_t *swap = earlier;
            earlier = next;
            next = swap;
            length = step + 1 - length;
            earlier_log = gf->log[discrepancy];
            shift = 0;
        }
    }
    return length;
}

/* Even powers fill the locator's rows from the first, and odd powers from this one. */
#define ODD_ROWS ((RS_MAX_ROWS / 2 + 1) / 2)

/* Turns the syndromes in codec->result into polynomials. Returns the longest locator's length, or
 * -EBADMSG. */
static int solve_columns(struct rs_codec *codec, struct correction *c, unsigned width,
                         struct rs_tally *tally)
{
    unsigned longest = 0, most = c->checks / 2;
    for (unsigned x = 0; x < width; x++) {
        uint8_t pair[PAIR_BYTES], any = 0;
        memset(pair, 0, 2 * (c->checks + 1) + 64);
        pair[0] = 1;
        for (unsigned j = 0; j < c->checks; j++)
            any |= pair[2 * j + 1] = codec->result[j][x];
        unsigned length = any ? berlekamp_massey(codec, c->checks, pair) : 0;
        tally->symbols += c->present.count;
        if (length > most) {
            tally->failed_words++;
            return -EBADMSG;
        }
        for (unsigned j = 0; j <= most; j++) {
            codec->locator[j / 2 + (j & 1) * ODD_ROWS][x] = pair[2 * j];
            codec->evaluator[j][x] = j < length ? pair[2 * j + 1] : 0;
        }
        c->errors[x] = (uint8_t)length;
        tally->errors += length;
        longest = MAX(longest, length);
    }
    return (int)longest;
}

/* Evaluates terms first, first + step, ... up to `degree` at 1 / x_i for each row present. */
static void evaluate(struct rs_codec *codec, const struct correction *c, strip_row *terms,
                     unsigned first, unsigned step, unsigned degree, strip_row *values,
                     unsigned width)
{
    struct rs_matrix matrix;
    matrix.outputs = c->present.count;
    matrix.inputs = 0;
    for (unsigned i = 0; i < c->present.count; i++)
        matrix.row[i] = codec->gf.power[(c->present.index[i] + 1) % GF_ORDER];
    for (unsigned power = first; power <= degree; power += step)
        matrix.column[matrix.inputs++] = (uint8_t)power;
    codec->kernels->multiply(&codec->gf, &matrix, terms, values, width);
}

/* Forney's formula, for the ith row present. Mends codec->known and, for a data row, `data`. */
static void mend_row(struct rs_codec *codec, struct correction *c, unsigned i, uint8_t *data,
                     unsigned width)
{
    const struct gf_tables *gf = &codec->gf;
    const uint64_t low_bits = UINT64_C(0x7f7f7f7f7f7f7f7f);
    for (unsigned base = 0; base < width; base += 8) {
        uint64_t even, odd;
        memcpy(&even, codec->result[i] + base, 8);
        memcpy(&odd, codec->odd_value[i] + base, 8);
        uint64_t value = le64toh(even ^ odd);
        for (uint64_t roots = ~(((value & low_bits) + low_bits) | value | low_bits); roots;
             roots &= roots - 1) {
            unsigned x = base + (unsigned)__builtin_ctzll(roots) / 8;
            uint8_t top = codec->evaluator_value[i][x], bottom = codec->odd_value[i][x];
            if (x >= width || !top || !bottom)
                continue;
            unsigned log = GF_ORDER + gf->log[top] - gf->log[bottom];
            codec->known[i][x] ^= gf->exp[log];
            if (data)
                data[x] ^= gf->exp[log + c->log_product[c->present.index[i]]];
            c->errors[x]--;
        }
    }
}

/* `data` is the strip's first column, in rows of `stride`. */
static int correct_strip(struct rs_codec *codec, struct correction *c, uint8_t *data, size_t stride,
                         unsigned width, struct rs_tally *tally)
{
    codec->kernels->scale(&codec->gf, codec->known, c->weight, c->present.count, width);
    codec->kernels->multiply(&codec->gf, &c->syndromes, codec->known, codec->result, width);
    int longest = solve_columns(codec, c, width, tally);
    if (longest <= 0)
        return longest;

    unsigned degree = (unsigned)longest;
    evaluate(codec, c, codec->locator, 0, 2, degree, codec->result, width);
    evaluate(codec, c, codec->locator + ODD_ROWS, 1, 2, degree, codec->odd_value, width);
    evaluate(codec, c, codec->evaluator, 0, 1, degree - 1, codec->evaluator_value, width);
    for (unsigned i = 0; i < c->present.count; i++) {
        unsigned row = c->present.index[i];
        mend_row(codec, c, i, row < c->k ? data + row * stride : NULL, width);
    }
    /* A locator with too few roots among the rows means too many errors. */
    for (unsigned x = 0; x < width; x++)
        tally->failed_words += c->errors[x] != 0;
    return tally->failed_words ? -EBADMSG : 0;
}

static void prepare(const struct gf_tables *gf, struct correction *c, const struct row_set *missing,
                    struct interpolation *interpolation)
{
    rs_log_products(gf, &c->present, c->log_product);
    c->syndromes.outputs = c->checks = c->present.count - c->k;
    c->syndromes.inputs = c->present.count;
    for (unsigned j = 0; j < c->checks; j++)
        c->syndromes.row[j] = gf->power[j];
    for (unsigned i = 0; i < c->present.count; i++) {
        c->syndromes.column[i] = (uint8_t)(254 - c->present.index[i]);
        c->weight[i] = gf->exp[GF_ORDER - c->log_product[c->present.index[i]]];
    }
    if (!missing->count)
        return;
    /* The interpolation starts from the weighted rows, so it also undoes the weights. */
    struct row_set known = c->present;
    known.count = c->k;
    rs_prepare_interpolation(gf, &known, missing, interpolation);
    for (unsigned i = 0; i < c->k; i++)
        interpolation->before[i] =
            gf_multiply(gf, interpolation->before[i], gf->exp[c->log_product[known.index[i]]]);
}

int rs_correct(struct rs_codec *codec, unsigned n, unsigned k, size_t width,
               const uint8_t *const rows[], uint8_t *data, struct rs_tally *tally)
{
    struct rs_tally unwanted;
    struct correction c;
    struct row_set missing;
    struct interpolation interpolation;
    tally = tally ? tally : &unwanted;
    *tally = (struct rs_tally){0};
    rs_sort_rows(n, k, rows, &c.present, &missing);
    if (c.present.count < k)
        return -EBADMSG;
    c.k = k;
    prepare(&codec->gf, &c, &missing, &interpolation);

    for (size_t x = 0; x < width; x += RS_STRIP_BYTES) {
        unsigned strip = (unsigned)MIN(width - x, RS_STRIP_BYTES);
        for (unsigned i = 0; i < c.present.count; i++) {
            unsigned row = c.present.index[i];
            rs_copy_row(codec->known[i], rows[row] + x, strip);
            if (row < k)
                rs_copy_row(data + row * width + x, rows[row] + x, strip);
        }
        int status = correct_strip(codec, &c, data + x, width, strip, tally);
        if (status < 0)
            return status;
        if (missing.count)
            rs_interpolate(codec, &interpolation, strip);
        for (unsigned r = 0; r < missing.count; r++)
            rs_copy_row(data + missing.index[r] * width + x, codec->result[r], strip);
    }
    return 0;
}
