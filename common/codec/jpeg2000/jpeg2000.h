/* Motion JPEG 2000's table. */
#pragma once

#include "common/codec/codec.h"

extern const struct codec codec_jpeg2000;
