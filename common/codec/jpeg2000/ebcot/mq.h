/* The MQ arithmetic coder (T.800 annex C). Modelling leaves a list of symbols, and this codes the
 * list in one loop without unpredictable branches. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum mq_context { MQ_ZERO = 0, MQ_SIGN = 9, MQ_REFINE = 14, MQ_RUN = 17, MQ_UNIFORM, MQ_CONTEXTS };

/* A symbol is 2 x context + bit, or this for sixteen empty runs. */
#define MQ_SIXTEEN_RUNS (2 * MQ_CONTEXTS)
#define MQ_STATES 47

/* A context's state is its Qe << 16 | 4 x index + MPS, and this gives the next after an MPS (at
 * 4 x index + MPS) or an LPS (2 further on). */
struct mq_table {
    uint32_t next[4 * MQ_STATES];
};

/* The interval after a pass: enough to tell later how few bytes decode that far. */
struct mq_mark {
    uint32_t position, low;
    uint16_t width;
    uint8_t last_byte, free_bits;
};

struct mq {
    uint8_t *bytes; /* bytes[0] is a dummy; the codeword starts after it */
    uint32_t position, room;
    uint64_t c;
    uint32_t a;
    int free_bits; /* until a byte is due; negative while bytes are held back */
    uint8_t last_byte;
    uint32_t state[MQ_CONTEXTS];
};

void mq_table_init(struct mq_table *table);
void mq_start(struct mq *mq, uint8_t *bytes, uint32_t room);

/* Codes a pass. Returns false if the room ran out, and nothing more may then be coded. */
bool mq_code(struct mq *mq, const struct mq_table *table, const uint8_t *symbols, unsigned count,
             struct mq_mark *mark);

/* Writes out the codeword so far, and gives for each mark the fewest bytes that decode up to it.
 * Coding may go on afterwards. */
void mq_lengths(const struct mq *mq, const struct mq_mark *marks, unsigned count,
                uint16_t *lengths);
