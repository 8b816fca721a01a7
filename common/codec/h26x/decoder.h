/* H.264 decoding by libavcodec, which conceals lost frames. One thread at a time. */
#pragma once

#include "common/media/picture.h"

struct h264_decoder;

/* Pictures come in `format`.  NULL when memory is short. */
struct h264_decoder *h264_decoder_new(const struct video_format *format, unsigned threads);
/* Accepts NULL. */
void h264_decoder_free(struct h264_decoder *decoder);

/* Takes an access unit and its place on screen; with `bytes` NULL, the end of the stream. Returns
 * 0, -EBADMSG or -ENOMEM. */
int h264_decoder_feed(struct h264_decoder *decoder, const uint8_t *bytes, size_t size,
                      int64_t place);

/* The next picture in the order of the screen, or NULL. With B-frames it is of an earlier unit. */
struct picture *h264_decoder_take(struct h264_decoder *decoder, int64_t *place);
