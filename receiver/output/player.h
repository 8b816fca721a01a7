/* What the players at the other end of a stream can take. */
#pragma once

#include "common/base/util.h"

#include <time.h>

/* They join unseen, and wait at most about this long for a key frame. */
#define PLAYER_JOIN_NS (2 * NS_PER_S)

/* A frame at once would overflow a default socket buffer, so its datagrams leave in bursts. */
#define PLAYER_BURST_PACKETS 32

static inline void player_end_burst(void)
{
    nanosleep(&(struct timespec){.tv_nsec = 500 * NS_PER_US}, NULL);
}
