/* The latency setting, and the time that copied frames need beyond it. */
#pragma once

#include "common/base/util.h"

/* Fixed if the two are equal, and otherwise elastic. */
struct latency_range {
    int64_t least_ns, most_ns;
};

/* Past a second a picture is no longer live, so the receiver stops waiting for it. */
#define LATENCY_AUTO ((struct latency_range){20 * NS_PER_MS, NS_PER_S})

static inline struct latency_range latency_fixed(int64_t ns)
{
    return (struct latency_range){ns, ns};
}

/* The one latency to plan for where no receiver says that it is elastic. */
int64_t latency_nominal_ns(struct latency_range range);

/* Zero it to start. */
struct latency_stretch {
    int64_t needed_ns[2]; /* the most in this period and the one before */
    int64_t period_start_ns;
};

int64_t latency_stretched_ns(const struct latency_stretch *stretch, int64_t latency_ns);

/* A frame needs so much beyond the setting. That holds for one to two periods of 20 s. */
void latency_stretch(struct latency_stretch *stretch, int64_t now_ns, int64_t needed_ns);
