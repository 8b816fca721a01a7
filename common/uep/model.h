/* How likely a piece is to survive the channel. */
#pragma once

#include "common/uep/plan.h"

#include <stdbool.h>

/* The channel as a receiver measures it. */
struct uep_channel {
    double loss;    /* share of packets lost */
    double burst;   /* mean length of a run of lost packets; 0 for independent losses */
    double ser;     /* share of wrong bytes in the packets that arrive */
    double samples; /* packets behind the estimate; 0 if the channel is known exactly */
};

/* The room that a frame has: `blocks` sets of `slices` slices. A long code has `rows` rows in each
 * slice, and a slice has room for `columns` of its codewords. */
struct uep_grid {
    unsigned blocks, slices, rows, columns;
    double stride; /* packets from one slice of a block to the next */
};

struct uep_model;
