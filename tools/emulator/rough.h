/* Seeded rough links, for developing against many rather than against a few recordings. Each draws
 * its own mix of swinging capacity, slots, stalls, delay steps, bursts of loss and rival flows. */
#pragma once

#include "tools/emulator/schedule.h"

/* From this number on, links come from wider ranges: 100 kb/s to 50 Mb/s, outages of seconds in
 * both directions, hand-overs close together, shallow queues and CoDel. */
#define ROUGH_FIRST_WIDE 100000

/* Fills an empty schedule with a link that repeats after two minutes. Returns 0 or -ENOMEM. */
int rough_generate(struct schedule *schedule, uint64_t seed);

/* Returns whether that link has a rival's uploads, without the work of generating it. */
bool rough_has_rivals(uint64_t seed);
