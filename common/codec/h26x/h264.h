/* H.264's table. */
#pragma once

#include "common/codec/codec.h"

extern const struct codec codec_h264;
