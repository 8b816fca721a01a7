#include "common/codec/jpeg2000/ebcot/mq.h"

#include "common/base/simd.h"

#define CARRY_BIT 27 /* of C, when a byte is due */
#define HELD_BITS 20
#define FLUSH_BYTES 5
#define SLACK_BYTES 24

/* Table C.2: Qe, and the next index after an MPS and after an LPS. */
static const struct {
    uint16_t qe;
    uint8_t after_mps, after_lps;
} states[MQ_STATES] = {
    {0x5601, 1, 1},   {0x3401, 2, 6},   {0x1801, 3, 9},   {0x0ac1, 4, 12},  {0x0521, 5, 29},
    {0x0221, 38, 33}, {0x5601, 7, 6},   {0x5401, 8, 14},  {0x4801, 9, 14},  {0x3801, 10, 14},
    {0x3001, 11, 17}, {0x2401, 12, 18}, {0x1c01, 13, 20}, {0x1601, 29, 21}, {0x5601, 15, 14},
    {0x5401, 16, 14}, {0x5101, 17, 15}, {0x4801, 18, 16}, {0x3801, 19, 17}, {0x3401, 20, 18},
    {0x3001, 21, 19}, {0x2801, 22, 19}, {0x2401, 23, 20}, {0x2201, 24, 21}, {0x1c01, 25, 22},
    {0x1801, 26, 23}, {0x1601, 27, 24}, {0x1401, 28, 25}, {0x1201, 29, 26}, {0x1101, 30, 27},
    {0x0ac1, 31, 28}, {0x09c1, 32, 29}, {0x08a1, 33, 30}, {0x0521, 34, 31}, {0x0441, 35, 32},
    {0x02a1, 36, 33}, {0x0221, 37, 34}, {0x0141, 38, 35}, {0x0111, 39, 36}, {0x0085, 40, 37},
    {0x0049, 41, 38}, {0x0025, 42, 39}, {0x0015, 43, 40}, {0x0009, 44, 41}, {0x0005, 45, 42},
    {0x0001, 45, 43}, {0x5601, 46, 46},
};

static uint32_t state_of(unsigned index, unsigned mps)
{
    return (uint32_t)states[index].qe << 16 | 4 * index | mps;
}

void mq_table_init(struct mq_table *table)
{
    for (unsigned i = 0; i < MQ_STATES; i++) {
        bool switches = i == 0 || i == 6 || i == 14;
        for (unsigned mps = 0; mps < 2; mps++) {
            table->next[4 * i + mps] = state_of(states[i].after_mps, mps);
            table->next[4 * i + mps + 2] = state_of(states[i].after_lps, mps ^ switches);
        }
    }
}

void mq_start(struct mq *mq, uint8_t *bytes, uint32_t room)
{
    *mq = (struct mq){.bytes = bytes, .room = room - SLACK_BYTES, .a = 0x8000, .free_bits = 12};
    /* Table D.7. */
    for (unsigned i = 0; i < MQ_CONTEXTS; i++)
        mq->state[i] = state_of(i == MQ_ZERO ? 4 : i == MQ_RUN ? 3 : i == MQ_UNIFORM ? 46 : 0, 0);
}

/* BYTEOUT, for every byte that is due. Holding bytes back changes where a carry lands, but not the
 * number that the bytes stand for. */
INLINE void drain(uint8_t *bytes, uint32_t *position, uint64_t *c, int *free_bits)
{
    while (*free_bits <= 0) {
        int top = CARRY_BIT - *free_bits;
        if (bytes[*position] != 0xff) {
            bytes[*position] += (uint8_t)(*c >> top);
            *c &= (UINT64_C(1) << top) - 1;
        }
        int bits = bytes[*position] == 0xff ? 7 : 8;
        bytes[++*position] = (uint8_t)(*c >> (top - bits));
        *c &= (UINT64_C(1) << (top - bits)) - 1;
        *free_bits += bits;
    }
}

struct registers {
    uint64_t c;
    uint32_t a, position;
    int free_bits;
};

INLINE bool code_symbol(struct registers *r, struct mq *mq, const struct mq_table *table,
                        unsigned symbol)
{
    uint32_t state = mq->state[symbol / 2], qe = state >> 16, lps = (state ^ symbol) & 1;
    uint32_t rest = r->a - qe, takes_qe = -((rest < qe) ^ lps);
    uint32_t a = rest ^ ((rest ^ qe) & takes_qe);
    unsigned shift = (unsigned)__builtin_clz(a) - 16;
    uint32_t stays = -(a >> 15), next = table->next[(state & 0xff) + 2 * lps];
    mq->state[symbol / 2] = next ^ ((next ^ state) & stays);
    r->a = a << shift;
    r->c = (r->c + (qe & ~takes_qe)) << shift;
    r->free_bits -= (int)shift;
    if (__builtin_expect(r->free_bits > -HELD_BITS, 1))
        return true;
    drain(mq->bytes, &r->position, &r->c, &r->free_bits);
    return r->position < mq->room;
}

HOT static bool code_symbols(struct mq *mq, const struct mq_table *table, const uint8_t *symbols,
                             unsigned count)
{
    struct registers r = {mq->c, mq->a, mq->position, mq->free_bits};
    for (const uint8_t *end = symbols + count; symbols < end; symbols++) {
        if (__builtin_expect(*symbols != MQ_SIXTEEN_RUNS, 1)) {
            if (!code_symbol(&r, mq, table, *symbols))
                return false;
            continue;
        }
        uint32_t all = 16 * (mq->state[MQ_RUN] >> 16);
        if (!(mq->state[MQ_RUN] & 1) && r.a >= 0x8000 + all) {
            r.a -= all;
            r.c += all;
            continue;
        }
        for (unsigned i = 0; i < 16; i++)
            if (!code_symbol(&r, mq, table, 2 * MQ_RUN))
                return false;
    }
    drain(mq->bytes, &r.position, &r.c, &r.free_bits);
    mq->c = r.c;
    mq->a = r.a;
    mq->position = r.position;
    mq->free_bits = r.free_bits;
    return true;
}

bool mq_code(struct mq *mq, const struct mq_table *table, const uint8_t *symbols, unsigned count,
             struct mq_mark *mark)
{
    /* mq_lengths may have carried into the latest byte. */
    mq->bytes[mq->position] = mq->last_byte;
    if (!code_symbols(mq, table, symbols, count))
        return false;
    mq->last_byte = mq->bytes[mq->position];
    *mark = (struct mq_mark){mq->position, (uint32_t)mq->c, (uint16_t)mq->a, mq->last_byte,
                             (uint8_t)mq->free_bits};
    return true;
}

/* A decoder goes on with one-bits after a cut. The cut is good once the number that this makes lies
 * within the mark's interval. */
static uint32_t shortest_cut(const uint8_t *bytes, uint32_t end, const struct mq_mark *mark,
                             uint32_t at_least)
{
    const int extra = 24;
    int weight = CARRY_BIT - mark->free_bits + extra;
    int64_t low = ((int64_t)mark->last_byte << weight) + ((int64_t)mark->low << extra);
    int64_t width = (int64_t)mark->width << extra;
    for (uint32_t i = mark->position; i < end && weight >= 0; i++) {
        int64_t unit = INT64_C(1) << weight;
        low -= bytes[i] * unit;
        if (i >= at_least && bytes[i] != 0xff && low < unit && low + width >= unit)
            return i;
        weight -= bytes[i] == 0xff ? 7 : 8;
    }
    return end - (bytes[end] == 0xff);
}

void mq_lengths(const struct mq *mq, const struct mq_mark *marks, unsigned count, uint16_t *lengths)
{
    uint64_t c = mq->c;
    uint32_t end = mq->position;
    int free_bits = mq->free_bits;
    mq->bytes[end] = mq->last_byte;
    for (unsigned i = 0; i < FLUSH_BYTES; i++) {
        c <<= free_bits;
        free_bits = 0;
        drain(mq->bytes, &end, &c, &free_bits);
    }
    for (unsigned i = 0; i < count; i++)
        lengths[i] = (uint16_t)shortest_cut(mq->bytes, end, &marks[i], i ? lengths[i - 1] : 1);
}
