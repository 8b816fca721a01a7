#include "common/codec/jpeg2000/ebcot/block.h"

#include "common/base/simd.h"
#include "common/base/util.h"
#include "common/codec/jpeg2000/ebcot/dequantise.h"
#include "common/predict/coefficient_cost.h"

#include <math.h>

#define MAX_MAGNITUDE 65535
#define ROWS_AHEAD 8

/* Passes seldom beat these slopes, times the square of their plane's weight: a new sample gains
 * about 2 for at least 3 bits, and a refinement 0.25 for nearly one. */
static const double best_slope[] = {
    [PASS_PROPAGATION] = 4.8, [PASS_REFINEMENT] = 2.5, [PASS_CLEANUP] = 2.4};

void block_tables_init(struct block_tables *tables)
{
    pass_tables_init(&tables->passes);
    mq_table_init(&tables->mq);
}

static const ints lane_index = {0, 1, 2, 3, 4, 5, 6, 7};

/* The bits of the floats at (x, y) onwards; zero beyond the block. */
#define COEFFICIENTS(block, x, y)                                                                  \
    (FROM(ints, (block)->coefficients + (y) * (block)->stride + (x)) &                             \
     (lane_index < (int)((block)->width - (x))))

/* Floats of one sign are ordered as their bits are. */
HOT static float survey(struct block *block)
{
    ints largest = {0};
    floats energy = {0};
    for (unsigned y = 0; y < block->height; y++) {
        floats row = {0};
        ints row_largest = {0};
        for (unsigned x = 0; x < block->width; x += LANES) {
            /* Rows lie too far apart for the processor to foresee them. */
            __builtin_prefetch(block->coefficients +
                               MIN(y + ROWS_AHEAD, block->height - 1) * block->stride + x);
            ints bits = COEFFICIENTS(block, x, y) & INT32_MAX;
            row_largest ^= (row_largest ^ bits) & (bits > row_largest);
            row += (floats)bits * (floats)bits;
        }
        largest ^= (largest ^ row_largest) & (row_largest > largest);
        energy += row;
    }
    float most = 0;
    block->energy = 0;
    for (unsigned i = 0; i < LANES; i++) {
        most = MAX(most, ((floats)largest)[i]);
        block->energy += (double)energy[i] * block->scale * block->scale;
    }
    return most;
}

void block_begin(struct block *block)
{
    float most = survey(block) * (block->scale * (1 << FRACTION_BITS));
    unsigned steps = (unsigned)MIN(most, MAX_MAGNITUDE) >> FRACTION_BITS;
    block->planes = steps ? 32 - (unsigned)__builtin_clz(steps) : 0;
    block->passes = block->cuts = 0;
    block->full = false;
}

/* Also measures the energy again, from the magnitudes that the passes' gains come from. */
HOT static void quantise(struct block *block, struct samples *samples)
{
    typedef VECTOR(uint8_t, LANES) bytes;
    const float scale = block->scale * (1 << FRACTION_BITS);
    const unsigned columns = DIV_CEIL(block->width, 16) * 16, rows = DIV_CEIL(block->height, 4) * 4;
    uint8_t negative[BLOCK_SIDE + 2][BLOCK_SIDE + 16] = {0};
    double energy = 0;
    for (unsigned y = 0; y < rows; y++) {
        floats row = {0};
        for (unsigned x = 0; x < columns; x += LANES) {
            ints bits = {0};
            if (y < block->height && x < block->width)
                bits = COEFFICIENTS(block, x, y);
            ints magnitude = __builtin_convertvector((floats)(bits & INT32_MAX) * scale, ints);
            magnitude = (magnitude | (magnitude > MAX_MAGNITUDE)) & MAX_MAGNITUDE;
            floats value = __builtin_convertvector(magnitude, floats);
            row += value * (value + 1);
            AT(words, &samples->magnitude[y][x]) = __builtin_convertvector(magnitude, words);
            AT(bytes, &negative[y + 1][x + 1]) =
                __builtin_convertvector(__builtin_convertvector(bits >> 31, words), bytes);
        }
        energy += (double)(row[0] + row[1] + row[2] + row[3]) + (row[4] + row[5] + row[6] + row[7]);
    }
    block->energy = (energy + 0.25 * block->width * block->height) / (1 << 2 * FRACTION_BITS);
    for (unsigned y = 0; y < block->height; y++)
        for (unsigned x = 0; x < columns; x += 16)
            AT(octets, &samples->signs[y][x]) = (FROM(octets, &negative[y + 1][x]) & 1) |
                                                (FROM(octets, &negative[y][x + 1]) & 4) |
                                                (FROM(octets, &negative[y + 2][x + 1]) & 16) |
                                                (FROM(octets, &negative[y + 1][x + 2]) & 64) |
                                                (FROM(octets, &negative[y + 1][x + 1]) & 128);
    samples->width = block->width;
    samples->height = block->height;
    samples->orientation = block->orientation;
}

static bool block_exhausted(const struct block *block)
{
    return block->full || block->passes + 2 >= 3 * block->planes;
}

/* The first pass is a clean-up of the highest plane. */
static enum pass_kind next_kind(const struct block *block)
{
    return (block->passes + 2) % 3;
}

static unsigned next_plane(const struct block *block)
{
    return block->planes - 1 - (block->passes + 2) / 3;
}

static bool wants_more(const struct block *block, double slope)
{
    return !block_exhausted(block) &&
           best_slope[next_kind(block)] * (1u << 2 * next_plane(block)) >= slope;
}

static void find_cuts(struct block *block)
{
    uint16_t length[BLOCK_MAX_PASSES];
    mq_lengths(&block->mq, block->mark, block->passes, length);
    double gain = 0; /* since the last cut */
    block->cuts = 0;
    for (unsigned pass = 0; pass < block->passes; pass++) {
        gain += block->gain[pass];
        while (gain > 0) {
            struct block_cut *last = block->cuts ? &block->cut[block->cuts - 1] : NULL;
            unsigned bytes = length[pass] - (last ? last->bytes : 0);
            /* A cut also costs a few bits of packet header, and the first a few bytes. */
            float slope = (float)(gain / (bytes + (last ? 0.3 : 2)));
            if (last && (!bytes || slope >= last->slope)) {
                gain += last->gain;
                block->cuts--;
                continue;
            }
            block->cut[block->cuts++] =
                (struct block_cut){(uint16_t)(pass + 1), length[pass], slope, gain};
            gain = 0;
        }
    }
}

void block_code(struct block *block, const struct block_tables *tables, double slope)
{
    if (!wants_more(block, slope))
        return;
    struct samples samples;
    struct bit_plane plane;
    uint8_t symbols[PASS_MAX_SYMBOLS];
    quantise(block, &samples);
    if (!block->passes) {
        memset(&block->significance, 0, sizeof block->significance);
        mq_start(&block->mq, block->bytes, (uint32_t)block_room(block->width, block->height));
    }
    for (bool loaded = false; wants_more(block, slope); loaded = true) {
        if (!loaded || next_kind(block) == PASS_PROPAGATION)
            bit_plane_load(&plane, &samples, next_plane(block));
        unsigned count = pass_model(next_kind(block), &tables->passes, &samples, &plane,
                                    &block->significance, symbols, &block->gain[block->passes]);
        block->full =
            !mq_code(&block->mq, &tables->mq, symbols, count, &block->mark[block->passes]);
        block->passes += !block->full;
    }
    find_cuts(block);
}

/* A sample is known down to the last plane, or to the one above if the pass that would have coded
 * it there was cut off. A decoder takes the middle of what it knows. */
HOT static void dequantise(struct block *block, unsigned plane, enum pass_kind last)
{
    const float scale = block->scale * (1 << FRACTION_BITS), half_step = block->half_step;
    const int unrefined = last == PASS_PROPAGATION ? -1 : 0,
              cleaned = last == PASS_CLEANUP ? -1 : 0;
    for (unsigned y = 0; y < block->height; y++) {
        for (unsigned x = 0; x < block->width; x += LANES) {
            ints bits = COEFFICIENTS(block, x, y);
            ints magnitude = __builtin_convertvector((floats)(bits & INT32_MAX) * scale, ints);
            ints known = ((magnitude | (magnitude > MAX_MAGNITUDE)) & MAX_MAGNITUDE) >>
                         (FRACTION_BITS + plane);
            int early =
                (int)(uint32_t)(block->significance.early[y / 4][x / 16] >> (x % 16 * 4 + y % 4));
            ints older = known > 1,
                 newer = (known == 1) & (cleaned | (((early >> 4 * lane_index) & 1) != 0));
            ints coarse = older & unrefined;
            ints halves =
                (((2 * known + 1) & ~coarse) | (2 * (known | 1) & coarse)) & (older | newer);
            halves = ((halves << plane) ^ bits >> 31) - (bits >> 31);
            dequantise_lanes(block->coefficients + y * block->stride + x, &halves, half_step);
        }
    }
}

void block_reconstruct(struct block *block, unsigned cuts)
{
    unsigned passes = cuts ? block->cut[cuts - 1].passes : 0;
    if (passes)
        dequantise(block, block->planes - 1 - (passes + 1) / 3, (passes + 1) % 3);
    for (unsigned y = 0; !passes && y < block->height; y++)
        memset(block->coefficients + y * block->stride, 0, block->width * sizeof(float));
}

HOT static double sum_costs(const struct block *block, float weight)
{
    floats sum = {0};
    for (unsigned y = 0; y < block->height; y++) {
        for (unsigned x = 0; x < block->width; x += LANES) {
            floats value = (floats)COEFFICIENTS(block, x, y);
            coefficient_costs_add(&sum, &value, weight);
        }
    }
    return coefficient_costs_total(&sum);
}

double block_cost_bits(const struct block *block, double slope)
{
    return sum_costs(block, (float)(8 * block->scale * block->scale / slope));
}

double block_coded_cost_bits(struct block *block, const struct block_tables *tables, double slope)
{
    block_begin(block);
    block_code(block, tables, slope);
    double error = block->energy, bytes = 0;
    for (unsigned i = 0; i < block->cuts && block->cut[i].slope >= slope; i++) {
        error -= block->cut[i].gain;
        bytes = block->cut[i].bytes;
    }
    return 8 * (bytes + error / slope);
}
