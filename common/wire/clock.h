/* The 90 kHz clock of RTP, and counters that travel without their high bits. */
#pragma once

#include <stdint.h>

static inline int64_t ticks_from_ns(int64_t ns)
{
    return ns / 100000 * 9 + ns % 100000 * 9 / 100000;
}

static inline int64_t ticks_to_ns(int64_t ticks)
{
    return ticks / 9 * 100000 + ticks % 9 * 100000 / 9;
}

/* The value nearest to `expected` whose lowest `bits` bits are `low`. */
static inline int64_t unwrap(uint64_t low, unsigned bits, int64_t expected)
{
    uint64_t range = UINT64_C(1) << bits;
    uint64_t ahead = (low - (uint64_t)expected) & (range - 1);
    return expected + (int64_t)ahead - (ahead >= range / 2 ? (int64_t)range : 0);
}
