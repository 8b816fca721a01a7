/* Bounds the time spent on trying to repair junk. Packets that seem to come from a known peer have
 * an allowance of their own, so that a stranger's flood cannot use it up. */
#pragma once

#include "common/base/util.h"

#include <stdbool.h>

/* Each allowance is 2000 failures a second, and 200 at once. */
#define REPAIR_QUOTA_FAILURE_NS (500 * NS_PER_US)
#define REPAIR_QUOTA_MAX_DEBT_NS (100 * NS_PER_MS)

/* Zero it to start. */
struct repair_quota {
    int64_t debt_ns[2];
};

static inline bool repair_quota_allowed(const struct repair_quota *quota, bool known,
                                        int64_t now_ns)
{
    return quota->debt_ns[known] < now_ns + REPAIR_QUOTA_MAX_DEBT_NS;
}

static inline void repair_quota_failed(struct repair_quota *quota, bool known, int64_t now_ns)
{
    quota->debt_ns[known] = MAX(quota->debt_ns[known], now_ns) + REPAIR_QUOTA_FAILURE_NS;
}

/* Whether four bytes, which may be damaged, are this SSRC. */
static inline bool ssrc_resembles(const uint8_t bytes[4], uint32_t ssrc)
{
    unsigned alike = 0;
    for (unsigned i = 0; i < 4; i++)
        alike += bytes[i] == (uint8_t)(ssrc >> (24 - 8 * i));
    return alike >= 2;
}
