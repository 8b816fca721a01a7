/* From a frame's opened pieces to what a decoder takes, by way of the buffer's references. */
#pragma once

#include "receiver/core/jitter_buffer.h"

/* `out` describes the frame already. It is left without bytes if it gives no picture. */
void frame_extract(struct jitter_buffer *buffer, const struct assembly *assembly,
                   struct received_frame *out);
