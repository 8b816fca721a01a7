/* The latency in force: the setting, plus the time that copied frames need beyond it. */
#pragma once

#include <stdint.h>

/* Zero it to start. */
struct latency {
    int64_t stretch_ns[2]; /* the most needed in this period and the one before */
    int64_t period_start_ns;
};

int64_t latency_with(const struct latency *latency, int64_t setting_ns);

/* A frame needs `stretch_ns` beyond the setting. That holds for one to two periods of 20 s. */
void latency_stretch(struct latency *latency, int64_t now_ns, int64_t stretch_ns);
