/* A worker's job: encode, plan, seal and protect one picture. One thread at a time; several coders
 * may serve one session. */
#pragma once

#include "common/j2k/encoder.h"
#include "sender/order.h"

struct coder_config {
    struct video_format format;
    enum j2k_engine engine;
    unsigned threads;
    enum rs_tier tier;
    struct session_keys keys;
};

struct coder;

/* Returns 0, or a negative errno with a message. */
int coder_new(struct coder **coder, const struct coder_config *config, struct error *error);
void coder_free(struct coder *coder);

const struct j2k_header *coder_header(const struct coder *coder);

/* `previous` is the picture sent before this one, or NULL. Returns 0, -ENOSPC if the order's budget
 * holds no piece, -ENOMEM or -EIO. */
int coder_run(struct coder *coder, const struct frame_order *order, const struct picture *picture,
              const struct picture *previous, struct protected_frame **frame);
