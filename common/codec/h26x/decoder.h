/* H.264 and H.265 decoding by libavcodec, which conceals lost frames. One thread at a time. */
#pragma once

#include "common/codec/codec.h"

struct decoder *h26x_decoder_new(const struct codec *codec, const struct video_format *format,
                                 unsigned threads);
