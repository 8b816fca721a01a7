/* Keeps FFmpeg's H.264 decoder giving pictures after a loss. Needs no library.
 *
 * In a stream without reordering, a picture's order count follows from its frame_num and from how
 * often that has wrapped. If the frame with frame_num 0 is lost, FFmpeg misses the wrap. The next
 * pictures then seem older than those that it has given, and it drops up to a whole cycle of them.
 * A stand-in for that frame, which repeats the previous picture, shows it the wrap. */
#pragma once

#include "common/codec/h26x/nal.h"

#define FRAME_GAP_MAX_BYTES 32

/* Zero it to start. */
struct frame_gap {
    unsigned number_bits; /* of frame_num; 0 if the stream is not of the kind above */
    unsigned sequence_id, macroblocks;
    unsigned number; /* the latest frame_num */
};

/* Takes each frame in turn. If a stand-in must be decoded before it, writes that and returns its
 * size. Otherwise returns 0. */
size_t frame_gap_bridge(struct frame_gap *gap, const struct nal_syntax *syntax,
                        const uint8_t *bytes, size_t size, uint8_t out[FRAME_GAP_MAX_BYTES]);
