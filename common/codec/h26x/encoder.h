/* H.264 or H.265 by one of libavcodec's encoders, which may hold a few pictures back. One thread at
 * a time. */
#pragma once

#include "common/codec/codec.h"

/* `name` is empty for libx264 or libx265. `options` are FFmpeg's, as key=value:key=value, or empty.
 */
int h26x_encoder_check(const struct codec *wanted, const char *name, const char *options,
                       struct error *error);

int h26x_encoder_new(const struct codec *wanted, struct unit_encoder **encoder,
                     const struct encoder_config *config, struct error *error);
