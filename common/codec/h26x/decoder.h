/* H.264 decoding by libavcodec, which conceals lost frames. One thread at a time. */
#pragma once

#include "common/codec/coding.h"

struct decoder *h264_decoder_new(const struct video_format *format, unsigned threads);
