/* `auto`: minimises the true expected distortion over source rate, piece boundaries and parity
 * together, on long codes. */
#pragma once

#include "common/uep/allocator.h"

/* Returns 0 or -ENOSPC. */
int search_plan(const struct uep_problem *problem, struct plan *plan);
