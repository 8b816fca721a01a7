/* Motion JPEG 2000 files (ITU-T T.802). */
#pragma once

#include "common/codec/codec.h"

extern const struct container mj2_container;
