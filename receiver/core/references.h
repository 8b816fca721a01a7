/* Detects missing reference frames in a predictive stream. Each access unit carries the count of
 * the reference frames before it, so a jump in that count is a loss. This decides which units
 * are worth decoding, and whether a key frame is needed. */
#pragma once

#include "common/frame/unit.h"

/* The most consecutive lost reference frames that are left to the decoder's concealment. */
#define REFERENCES_MAX_CONCEALED 8

/* Zero it to start. */
struct references {
    bool usable;   /* a key frame has come, and little has been lost since */
    bool whole;    /* a key frame has come, and no reference has been lost since */
    uint16_t next; /* the `chain` count that the next unit has if no reference is lost */
};

/* Takes the next unit that arrived, and returns whether to decode it. If the sender answers a
 * loss with a key frame, nothing is decoded until that comes. Otherwise the decoder conceals a
 * short gap. After a long gap a still picture looks better, so decoding stops until a key frame
 * or a sweep of intra refresh. */
static inline bool references_take(struct references *chain, const struct access_unit *unit,
                                   bool key_will_come)
{
    const uint16_t longest_concealed = key_will_come ? 0 : REFERENCES_MAX_CONCEALED;
    uint16_t missing = (uint16_t)(unit->chain - chain->next);
    chain->usable =
        unit->key || unit->starts_sweep || (chain->usable && missing <= longest_concealed);
    chain->whole = unit->key || (chain->whole && !missing);
    chain->next = (uint16_t)(unit->chain + !unit->disposable);
    return chain->usable;
}
