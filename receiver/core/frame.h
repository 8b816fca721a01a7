/* What the receiver's core hands to playout: one for every frame period, in order. */
#pragma once

#include "common/media/picture.h"

struct received_frame {
    uint32_t stream; /* changes when another session takes over; numbers then start afresh */
    uint64_t number; /* the frame's place in the sender's input */
    int64_t due_ns;  /* when to show it */
    enum codec codec;
    struct video_format format;
    uint8_t *bytes; /* a codestream or an access unit from malloc, or NULL: repeat the picture */
    size_t size;
    bool key;  /* it needs no other frame */
    int shift; /* frame periods from its number to its place on screen, where frames are reordered
                */
};
