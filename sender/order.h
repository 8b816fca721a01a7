/* What the core asks of a worker for one frame, and what it gets back. */
#pragma once

#include "common/uep/allocator.h"
#include "common/wire/packet.h"

/* A copy of everything that planning needs, so that a worker shares nothing with the core. */
struct frame_order {
    uint64_t number;
    int64_t capture_ns;
    uint32_t capture_ticks;
    struct uep_policy policy;
    struct uep_channel channel;
    struct uep_grid grid;
    unsigned guard;
    unsigned reduction; /* halvings of the resolution */
    bool repairable;
    unsigned max_slice_bytes; /* what fits in a packet */

    /* The frame's slices leave evenly over `span_ns`, and all by `end_ns`. */
    int64_t start_ns, span_ns, end_ns;
    unsigned depth; /* how many frames share a packet */
};

/* One allocation: free() it. */
struct protected_frame {
    struct frame_order order;
    struct plan plan;
    struct uep_outcome outcome;
    struct frame_shape shape;
    double luma_mse; /* if all of it arrives */

    uint8_t *piece[PLAN_MAX_PIECES]; /* sealed */
    uint16_t slice_bytes[RS_MAX_ROWS];
    size_t stride;
    uint8_t *slices; /* slice i of block b is at (i x blocks + b) x stride: in sending order */
};
