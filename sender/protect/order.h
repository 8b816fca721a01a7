/* The order, in which the core tells a worker how to code and protect one frame, and the protected
 * frame that the worker returns. */
#pragma once

#include "common/frame/prediction.h"
#include "common/uep/allocator.h"
#include "common/wire/layout.h"
#include "sender/protect/geometry.h"
#include "sender/scaling/scene_sample.h"

/* It holds a copy of all that planning needs, so that a worker shares no state with the core. */
struct frame_order {
    uint64_t number;
    int64_t capture_ns;
    struct frame_mark mark;
    struct uep_policy policy;
    struct uep_channel channel;
    double change_chance; /* the chance of far more symbol errors than `channel` has */
    struct uep_grid grid;
    unsigned guard;           /* the level of the guard over its packets' headers */
    unsigned size;            /* of an access unit's picture: an index of scene_size_shrink */
    unsigned reduction;       /* how many times the resolution is halved */
    bool may_predict;         /* a progressive frame may be predicted from `held` */
    struct held_picture held; /* the newest picture that the receiver has confirmed it holds */
    bool repairable;          /* reported losses are answered with repair slices */
    bool persistent;          /* repair goes on after `end_ns` too */
    bool repair_first; /* the frame relies on repair, so it is sent at once and not interleaved */
    unsigned max_slice_bytes; /* the largest slice that fits in a packet */

    /* The frame's window is from `start_ns` to `end_ns`. Its slices leave evenly over `span_ns`. */
    int64_t start_ns, span_ns, end_ns;
    unsigned depth;      /* how many frames share a packet */
    int64_t overtime_ns; /* how long after `end_ns` the frame is still sent and repaired */
    int64_t slack_ns;    /* the part of that for which the receiver will wait to show it */

    /* The window is too short for the sending rate, so the frame leaves in a burst, and crosses the
     * link `burst_factor` times faster than that rate. The factor is 1 otherwise. */
    bool in_burst;
    double burst_factor;

    /* The encoder of a predictive codec does not meet its target exactly, so the worker chooses the
     * geometry again from these. */
    struct geometry_input geometry;
    int64_t interval_ns;  /* the time from this coded frame to the next */
    double link_bps;      /* the rate that is available to video */
    double backlog_bytes; /* what earlier frames have still to send */
    double loan_frames;   /* by how many budgets the encoder may run ahead, given a long latency */

    int64_t key_interval_ns; /* NEVER_NS if key frames come only on request */
    /* For how long the frame's loss would spoil the picture, weighted as a cost. NEVER_NS if only
     * the next regular key frame would end that. */
    int64_t recovery_ns;
    unsigned sweep_frames; /* the length of a sweep of intra refresh, or 0 for none */
    unsigned speed_up;     /* how many presets faster than usual the encoder should run */
    bool wants_key;        /* the encoder is to make this a key frame */
    bool indivisible; /* it is useless unless whole, so when late it may displace later frames */
};

/* Stores the geometry in the order. `interval_ns` is the unit of the geometry's span. */
static inline void order_set_geometry(struct frame_order *order, const struct geometry *geometry,
                                      unsigned packet_bytes, double interval_ns)
{
    order->grid = geometry->grid;
    order->depth = geometry->depth;
    order->span_ns = (int64_t)(geometry->span * interval_ns + 0.5);
    order->max_slice_bytes = packet_bytes - packet_overhead_bytes(order->guard) - SLICE_HEAD_BYTES -
                             (order->grid.blocks > 1 ? SLICE_BLOCK_BYTES : 0);
}

/* A frame that is ready to be sent. It is a single allocation, which free() releases. */
struct protected_frame {
    struct frame_order order;
    struct plan plan;
    struct uep_outcome outcome;
    struct frame_shape shape;
    double luma_mse; /* the distortion if all of it arrives */
    bool key;
    bool refreshes;              /* its encoder does the intra refresh that was ordered */
    unsigned reference_age;      /* for a predicted progressive frame, its reference's age; or 0 */
    uint64_t references_refused; /* how many references its coder has refused so far */
    int64_t stretch_ns;          /* how much more latency it needs than was set */

    /* For the choice of size and frame rate. The step is 0 unless the encoder gives one. */
    struct scene_sample scene;
    double source_bytes, quantiser_step;

    uint8_t *piece[PLAN_MAX_PIECES];   /* each piece's bytes, sealed */
    uint16_t slice_bytes[RS_MAX_ROWS]; /* the size of each slice of a block */
    size_t stride;                     /* the bytes from one slice to the next in `slices` */
    uint8_t *slices; /* in sending order: slice i of block b is at (i x blocks + b) x stride */
};
