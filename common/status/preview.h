/* A picture as a JPEG of modest size, for a browser. One thread at a time. */
#pragma once

#include "common/media/convert.h"

#include <libavcodec/packet.h>

/* Returns 0 or a negative number. The caller unreferences `jpeg`. */
int preview_encode(struct converter *converter, struct picture *picture, AVPacket *jpeg);
