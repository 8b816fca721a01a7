/* Seeded rough links, for developing against many rather than against a few recordings. Each draws
 * its own mix of swinging capacity, slots, stalls, delay steps, bursts of loss and rival flows. */
#pragma once

#include "tools/emulator/schedule.h"

/* Fills an empty schedule with a link that repeats after two minutes. Returns 0 or -ENOMEM. */
int rough_generate(struct schedule *schedule, uint64_t seed);
