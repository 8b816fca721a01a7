/* H.264 by one of libavcodec's encoders, with no frame delay. One thread at a time. */
#pragma once

#include "common/codec/coding.h"

/* `name` is empty for libx264. `options` are FFmpeg's, as key=value:key=value, or empty. */
int h264_encoder_check(const char *name, const char *options, struct error *error);

int h264_encoder_new(struct unit_encoder **encoder, const struct encoder_config *config,
                     struct error *error);
