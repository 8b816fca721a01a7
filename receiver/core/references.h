/* Follows the references between access units: which are worth decoding, and whether the pictures
 * need a key frame. */
#pragma once

#include "common/codec/unit.h"

/* Zero it to start. */
struct references {
    bool usable; /* a key frame has come, and little has been lost since */
    bool whole;  /* ... and nothing */
    uint16_t next;
};

/* Takes the next unit that arrived. Returns whether to pass it on. */
static inline bool references_take(struct references *chain, const struct access_unit *unit)
{
    /* Concealment hides a short gap; after a long one, holding the picture looks better. */
    const uint16_t longest_concealed = 8;
    uint16_t missing = (uint16_t)(unit->chain - chain->next);
    chain->usable = unit->key || (chain->usable && missing <= longest_concealed);
    chain->whole = unit->key || (chain->whole && !missing);
    chain->next = (uint16_t)(unit->chain + !unit->disposable);
    return chain->usable;
}
