/* How many slices one round of repair adds to a block. */
#pragma once

#include "common/uep/model.h"

#include <stdbool.h>

struct round_terms {
    unsigned missing; /* even if all that are open arrive */
    unsigned open;    /* unsent, or perhaps still on their way */
    bool indivisible; /* the frame is of no use in part */
    double slice_ns;  /* to send one */
    int64_t left_ns;  /* until the last may leave */
    int64_t round_ns; /* from a slice's leaving to the report of its loss */
};

struct repair_round {
    unsigned slices;
    bool last; /* no later round can be counted on */
};

struct repair_round repair_round_plan(const struct round_terms *terms,
                                      const struct uep_channel *channel);
