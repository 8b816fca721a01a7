/* When to try again something that has failed: after a wait that doubles while failures recur. */
#pragma once

#include "common/base/util.h"

#include <stdbool.h>

#define BACKOFF_FIRST_NS (2 * NS_PER_S)
#define BACKOFF_LAST_NS (256 * NS_PER_S)

/* Zero it to start. */
struct backoff {
    int64_t until_ns, wait_ns;
};

static inline bool backoff_waits(const struct backoff *backoff, int64_t now_ns)
{
    return backoff->wait_ns && now_ns < backoff->until_ns;
}

/* A try that lasted several times the wait before it was a success. */
static inline void backoff_fail(struct backoff *backoff, int64_t now_ns)
{
    if (backoff_waits(backoff, now_ns))
        return;
    bool recurs = backoff->wait_ns && now_ns - backoff->until_ns < 4 * backoff->wait_ns;
    backoff->wait_ns = recurs ? MIN(2 * backoff->wait_ns, BACKOFF_LAST_NS) : BACKOFF_FIRST_NS;
    backoff->until_ns = now_ns + backoff->wait_ns;
}
