/* The coder's work on H.264: encodes or copies an access unit, and fits it and its parity into the
 * link as a frame of one piece. */
#pragma once

#include "sender/coding/coder.h"

struct group_coder;

int group_coder_new(struct group_coder **coder, const struct coder_config *config,
                    struct error *error);
/* Accepts NULL. */
void group_coder_free(struct group_coder *coder);

/* As coder_run, but the frame is not yet sealed. */
int group_coder_run(struct group_coder *coder, const struct frame_order *order,
                    const struct raw_frame *raw, const struct picture *previous,
                    struct protected_frame **frame);
