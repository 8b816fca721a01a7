/* H.264 by one of libavcodec's encoders, with no frame delay. One thread at a time. */
#pragma once

#include "common/base/error.h"
#include "common/codec/unit.h"
#include "common/media/picture.h"

struct h264_encoder;

/* `name` is empty for libx264. `options` are FFmpeg's, as key=value:key=value, or empty. */
int h264_encoder_check(const char *name, const char *options, struct error *error);

/* The strings must outlive it. Returns 0, or a negative errno with a message. */
int h264_encoder_new(struct h264_encoder **encoder, const char *name, const char *options,
                     const struct video_format *format, unsigned threads, struct error *error);
void h264_encoder_free(struct h264_encoder *encoder);

/* Aims at `bytes` a frame. The caller frees the unit. `*mse` is a guess from the quantiser, or NaN.
 * Returns 0, -ENOMEM or -EIO. */
int h264_encoder_code(struct h264_encoder *encoder, struct picture *picture, double bytes, bool key,
                      struct access_unit **unit, double *mse);
