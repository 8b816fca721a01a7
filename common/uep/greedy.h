/* The allocators of Agueh and others (2008): `greedy`, their Algorithm 1, and `layered`. */
#pragma once

#include "common/uep/allocator.h"

#define GREEDY_MAX_LEVELS 24

/* A stretch of the codestream. Level 0 is not to send it; each further level costs more. */
struct greedy_item {
    unsigned levels, chosen;
    double cost[GREEDY_MAX_LEVELS + 1], gain[GREEDY_MAX_LEVELS + 1]; /* both 0 at level 0 */
};

/* Raises levels in order of gain for cost, merging steps whose gains would rise (equation 24). A
 * step that does not fit is passed over, and no item is sent without those before it. */
void greedy_select(struct greedy_item *items, unsigned count, double budget);

/* Each returns 0 or -ENOSPC. */
int greedy_plan(const struct uep_problem *problem, struct plan *plan);
int layered_plan(const struct uep_problem *problem, struct plan *plan);
