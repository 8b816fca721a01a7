/* Bounds the time spent on trying to repair junk. Packets that seem to come from a known peer have
 * an allowance of their own, so that a stranger's flood cannot use it up. */
#pragma once

#include "common/base/util.h"

#include <stdbool.h>

/* Each allowance is 2000 failures a second, and 200 at once. */
#define EFFORT_FAILURE_NS (500 * NS_PER_US)
#define EFFORT_MAX_DEBT_NS (100 * NS_PER_MS)

/* Zero it to start. */
struct effort {
    int64_t debt_ns[2];
};

static inline bool effort_allowed(const struct effort *effort, bool known, int64_t now_ns)
{
    return effort->debt_ns[known] < now_ns + EFFORT_MAX_DEBT_NS;
}

static inline void effort_failed(struct effort *effort, bool known, int64_t now_ns)
{
    effort->debt_ns[known] = MAX(effort->debt_ns[known], now_ns) + EFFORT_FAILURE_NS;
}

/* Whether four bytes, which may be damaged, are this SSRC. */
static inline bool effort_is_ssrc(const uint8_t bytes[4], uint32_t ssrc)
{
    unsigned alike = 0;
    for (unsigned i = 0; i < 4; i++)
        alike += bytes[i] == (uint8_t)(ssrc >> (24 - 8 * i));
    return alike >= 2;
}
