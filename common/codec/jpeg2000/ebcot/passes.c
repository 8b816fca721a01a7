#include "common/codec/jpeg2000/ebcot/passes.h"

#include "common/base/simd.h"
#include "common/base/util.h"
#include "common/codec/jpeg2000/ebcot/mq.h"

#define TOP_ROW UINT64_C(0x1111111111111111)
#define BOTTOM_ROW (TOP_ROW << 3)

/* Table D.1. */
static unsigned zero_context(enum orientation orientation, unsigned window)
{
    unsigned h = (unsigned)__builtin_popcount(window & 0202),
             v = (unsigned)__builtin_popcount(window & 0050);
    unsigned d = (unsigned)__builtin_popcount(window & 0505);
    if (orientation == BAND_HH)
        return d >= 3 ? 8 : d == 2 ? 6 + MIN(h + v, 1) : 3 * d + MIN(h + v, 2);
    unsigned along = orientation == BAND_HL ? v : h, across = h + v - along;
    if (along)
        return along == 2 ? 8 : across ? 7 : d ? 6 : 5;
    return across ? 2 + across : MIN(d, 2);
}

/* Tables D.2 and D.3. Each neighbour has two bits: significant, and below that its sign. */
static unsigned sign_symbol(unsigned neighbours)
{
    int lean[4];
    for (unsigned i = 0; i < 4; i++)
        lean[i] = neighbours >> 2 * i & 2 ? 1 - 2 * (int)(neighbours >> 2 * i & 1) : 0;
    int value = 3 * CLAMP(lean[0] + lean[3], -1, 1) + CLAMP(lean[1] + lean[2], -1, 1);
    return 2 * (unsigned)(MQ_SIGN + (value < 0 ? -value : value)) + (value < 0);
}

void pass_tables_init(struct pass_tables *tables)
{
    for (unsigned i = 0; i < 4 * 512; i++)
        tables->zero[i / 512][i % 512] = (uint8_t)(2 * zero_context(i / 512, i % 512));
    for (unsigned i = 0; i < 256; i++)
        tables->sign[i] = (uint8_t)sign_symbol(i);
}

HOT static void load_plane(struct bit_plane *plane, const struct samples *samples)
{
    typedef VECTOR(uint64_t, 4) quads;
    unsigned shift = plane->index + FRACTION_BITS;
    for (unsigned s = 0; 4 * s < samples->height; s++) {
        for (unsigned w = 0; 16 * w < samples->width; w++) {
            /* Each column's four bits meet in its 16-bit lane; then the lanes are closed up. */
            quads lanes = {0};
            for (unsigned r = 0; r < 4; r++)
                lanes |= (FROM(quads, &samples->magnitude[4 * s + r][16 * w]) >> shift &
                          UINT64_C(0x0001000100010001))
                         << r;
            lanes |= lanes >> 12;
            lanes = (lanes & 0xff) | (lanes >> 24 & 0xff00);
            plane->word[s][w] = lanes[0] | lanes[1] << 16 | lanes[2] << 32 | lanes[3] << 48;
        }
    }
}

void bit_plane_load(struct bit_plane *plane, const struct samples *samples, unsigned index)
{
    plane->index = index;
    load_plane(plane, samples);
}

INLINE uint64_t inside(const struct samples *samples, unsigned s, unsigned w)
{
    unsigned rows = MIN(samples->height - 4 * s, 4), columns = MIN(samples->width - 16 * w, 16);
    return TOP_ROW * ((1u << rows) - 1) >> 4 * (16 - columns);
}

INLINE uint64_t up_and_down(uint64_t word)
{
    return (word << 1 & ~TOP_ROW) | (word >> 1 & ~BOTTOM_ROW);
}

/* The samples just above or below a significant one. `s` and `w` count the border. */
INLINE uint64_t vertical(const struct significance *state, unsigned s, unsigned w)
{
    return up_and_down(state->word[s][w]) | (state->word[s - 1][w] >> 3 & TOP_ROW) |
           (state->word[s + 1][w] << 3 & BOTTOM_ROW);
}

/* The samples that have a significant neighbour now. */
INLINE uint64_t near_significant(const struct significance *state, unsigned s, unsigned w)
{
    const uint64_t *word = &state->word[s + 1][w + 1];
    uint64_t own = vertical(state, s + 1, w + 1), wide = own | word[0];
    return own | wide << 4 | wide >> 4 | (vertical(state, s + 1, w) | word[-1]) >> 60 |
           (vertical(state, s + 1, w + 2) | word[1]) << 60;
}

INLINE uint64_t any_in_column(uint64_t word)
{
    word |= word >> 2;
    return (word | word >> 1) & TOP_ROW;
}

struct scan {
    const uint8_t *zero, *sign;
    const struct samples *samples;
    uint64_t *column;
    uint8_t *out;
    uint64_t sum, count; /* of the magnitudes that the pass measures */
};

INLINE unsigned three_rows(uint64_t column, unsigned y)
{
    return (unsigned)(column >> (y - 1) % 64 | column << (1 - y) % 64) & 7;
}

/* Codes the samples of `todo`, with a sign for those in `ones`. Samples in `runs` stand for their
 * column, in run-length mode. The sign is always written, and kept only if it is wanted. */
INLINE void code_samples(struct scan *scan, unsigned s, unsigned w, uint64_t todo, uint64_t ones,
                         uint64_t runs)
{
    uint8_t *out = scan->out;
    scan->count += (uint64_t)__builtin_popcountll(todo & ones);
    for (; todo; todo &= todo - 1) {
        unsigned i = (unsigned)__builtin_ctzll(todo), x = 16 * w + i / 4, y = 4 * s + i % 4;
        uint64_t *column = scan->column + x, one = ones >> i & 1, run = runs >> i & 1;
        unsigned window = three_rows(column[0], y) | three_rows(column[1], y) << 3 |
                          three_rows(column[2], y) << 6;
        window &= ~(y == 0 ? 0111u : 0) & ~(y == 63 ? 0444u : 0);
        /* A run has no significant neighbour, and so would be context 0. */
        *out++ = (uint8_t)(scan->zero[window] + (-run & 2 * MQ_RUN) + one);
        if (run & one) {
            *out++ = 2 * MQ_UNIFORM + (i >> 1 & 1);
            *out++ = 2 * MQ_UNIFORM + (i & 1);
        }
        unsigned signs = scan->samples->signs[y][x];
        *out = scan->sign[(window & 0xaa) | (signs & 0x55)] ^ signs >> 7;
        out += one;
        column[1] |= one << y;
        scan->sum += scan->samples->magnitude[y][x] & -one;
    }
    scan->out = out;
}

INLINE void propagate(struct scan *scan, struct significance *state, unsigned s, unsigned w,
                      uint64_t ones)
{
    uint64_t *word = &state->word[s + 1][w + 1], open = inside(scan->samples, s, w) & ~*word;
    uint64_t todo = near_significant(state, s, w) & open;
    /* A sample that becomes significant draws in its neighbours that are still to come. */
    for (uint64_t fresh = todo & ones; fresh;) {
        uint64_t drawn =
            ((fresh << 1 & ~TOP_ROW) | (fresh | up_and_down(fresh)) << 4) & open & ~todo;
        todo |= drawn;
        fresh = drawn & ones;
    }
    state->visited[s][w] = todo;
    state->early[s][w] |= todo & ones;
    *word |= todo & ones;
    code_samples(scan, s, w, todo, ones, 0);
}

INLINE void refine(struct scan *scan, struct significance *state, unsigned s, unsigned w,
                   uint64_t ones, unsigned shift)
{
    uint64_t todo = state->word[s + 1][w + 1] & ~state->visited[s][w],
             before = state->refined[s][w];
    if (!todo)
        return;
    uint64_t near = near_significant(state, s, w) & ~before;
    state->refined[s][w] |= todo;
    scan->count += (uint64_t)__builtin_popcountll(todo);
    for (; todo; todo &= todo - 1) {
        unsigned i = (unsigned)__builtin_ctzll(todo), one = ones >> i & 1;
        *scan->out++ = (uint8_t)(2 * MQ_REFINE + 4 * (before >> i & 1) + 2 * (near >> i & 1) + one);
        /* The distance from the middle of the interval that was known before. */
        unsigned magnitude = scan->samples->magnitude[4 * s + i % 4][16 * w + i / 4];
        scan->sum += (magnitude ^ (one - 1)) & ((1u << shift) - 1);
    }
}

INLINE void clean_up(struct scan *scan, struct significance *state, unsigned s, unsigned w,
                     uint64_t ones)
{
    uint64_t *word = &state->word[s + 1][w + 1];
    uint64_t todo = inside(scan->samples, s, w) & ~*word & ~state->visited[s][w];
    if (!todo)
        return;
    ones &= todo;
    uint64_t quiet = TOP_ROW & ~any_in_column(~todo | near_significant(state, s, w) | ones << 4);
    if (quiet == TOP_ROW && !ones) {
        *scan->out++ = MQ_SIXTEEN_RUNS;
        return;
    }
    /* A quiet column starts at its first one or, with none, shrinks to its last row. */
    uint64_t ends = ones | BOTTOM_ROW, skipped = (ends - TOP_ROW) & ~ends & quiet * 15;
    *word |= ones;
    code_samples(scan, s, w, todo & ~skipped, ones, skipped + quiet);
}

INLINE void scan_block(enum pass_kind kind, struct scan *scan, const struct bit_plane *plane,
                       struct significance *state)
{
    for (unsigned s = 0; 4 * s < scan->samples->height; s++) {
        for (unsigned w = 0; 16 * w < scan->samples->width; w++) {
            if (kind == PASS_PROPAGATION)
                propagate(scan, state, s, w, plane->word[s][w]);
            else if (kind == PASS_REFINEMENT)
                refine(scan, state, s, w, plane->word[s][w], plane->index + FRACTION_BITS);
            else
                clean_up(scan, state, s, w, plane->word[s][w]);
        }
    }
}

HOT static struct scan run_pass(enum pass_kind kind, struct scan scan,
                                const struct bit_plane *plane, struct significance *state)
{
    if (kind == PASS_PROPAGATION)
        scan_block(PASS_PROPAGATION, &scan, plane, state);
    else if (kind == PASS_REFINEMENT)
        scan_block(PASS_REFINEMENT, &scan, plane, state);
    else
        scan_block(PASS_CLEANUP, &scan, plane, state);
    return scan;
}

unsigned pass_model(enum pass_kind kind, const struct pass_tables *tables,
                    const struct samples *samples, const struct bit_plane *plane,
                    struct significance *state, uint8_t *symbols, double *gain)
{
    struct scan scan = {
        tables->zero[samples->orientation], tables->sign, samples, state->column, symbols, 0, 0};
    scan = run_pass(kind, scan, plane, state);

    /* A decoder takes the middle of what it knows. With u the plane's weight, a new sample v gains
     * v^2 - (v - 1.5 u)^2, and a refined one at distance e gains e^2 - (e - 0.5 u)^2. */
    double u = 1u << plane->index, count = (double)scan.count;
    double sum = ((double)scan.sum + count / 2) / (1 << FRACTION_BITS);
    *gain = kind == PASS_REFINEMENT ? u * sum - 0.25 * u * u * count
                                    : 3 * u * sum - 2.25 * u * u * count;
    return (unsigned)(scan.out - symbols);
}
