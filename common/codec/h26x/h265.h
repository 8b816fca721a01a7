/* H.265's table. */
#pragma once

#include "common/codec/codec.h"

extern const struct codec codec_h265;
