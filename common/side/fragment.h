/* A datagram travels in fragments, numbered within its channel (docs/wire-format.md). */
#pragma once

#include "common/base/bytes.h"

#define SIDE_MAX_BYTES 2048 /* of a datagram */
#define FRAGMENT_BYTES 208  /* so that one fits in the smallest packet, armoured */
#define FRAGMENT_WINDOW 512
#define FRAGMENT_HEAD_BYTES 5
#define FRAGMENT_FAR UINT8_MAX /* the oldest open fragment is further back than it can say */
#define FRAGMENT_FIRST 0x8000
#define FRAGMENT_LAST 0x4000
#define FRAGMENT_MAX_LIFE_MS 0x3fff
#define FRAGMENT_ACK_BYTES 32

struct fragment {
    bool first, last; /* of its datagram */
    uint8_t size;
    int64_t expires_ns;
    uint8_t bytes[FRAGMENT_BYTES];
};
