/* What the receiver's core hands to playout: one for every frame period, in order. */
#pragma once

#include "common/codec/codec.h"

struct received_frame {
    uint32_t stream; /* changes when another session takes over; numbers then start afresh */
    uint64_t number; /* the frame's place in the sender's input */
    int64_t due_ns;  /* when to show it */
    struct coded_frame coded; /* `bytes` is from malloc, or NULL to repeat the picture */
};
