/* Encodes the pictures that are shown in the common codec, once for all outputs that cannot take
 * the sender's. It has a thread of its own. Any thread may call. */
#pragma once

#include "receiver/core/frame.h"

struct transcoder_stats {
    bool active;
    uint64_t frames, skipped;
    int64_t busy_since_ns; /* NEVER_NS while it is idle */
};

struct transcoder;

/* `write` is called on that thread, and borrows the frame. NULL when memory is short. */
struct transcoder *transcoder_new(unsigned threads,
                                  void (*write)(void *context, const struct received_frame *frame),
                                  void *context);

/* Finishes what is queued, and fills in `final`. Accepts NULL. */
void transcoder_free(struct transcoder *transcoder, struct transcoder_stats *final);

/* While it is not wanted it ignores pictures, and has no encoder. */
void transcoder_want(struct transcoder *transcoder, bool wanted, bool key);

/* Takes one for each frame period. Unless it is `patient` it never blocks, and the oldest gives
 * way. */
void transcoder_show(struct transcoder *transcoder, struct picture *picture,
                     const struct received_frame *turn, bool patient);

struct transcoder_stats transcoder_get_stats(struct transcoder *transcoder);
