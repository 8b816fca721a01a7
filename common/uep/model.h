/* How likely a piece is to survive the channel: lost slices erase rows, and symbol errors strike
 * the rest (Nejati, equations 16-19). */
#pragma once

#include "common/base/markov.h"
#include "common/uep/plan.h"

#include <stdbool.h>

#define PAPER_K 32
#define PAPER_PIECE_BYTES 1024
#define PAPER_MAX_N 80

/* The chance that a frame meets a link unlike the estimate. Every number of losses is then taken
 * as equally likely, which buys the first piece some parity even on a clean link. */
#define MODEL_SURPRISE 1e-3

/* The channel as a receiver measures it. */
struct uep_channel {
    double loss;       /* share of packets lost */
    double burst;      /* mean length of a run of lost packets; 0 for independent losses */
    double ser;        /* share of wrong bytes in the packets that arrive */
    double samples;    /* packets behind the estimate; 0 if the channel is known exactly */
    double steadiness; /* 0, or up to 1 to take that share off MODEL_SURPRISE */
    double repaired;   /* share of the frames with losses that repair on request makes whole */
    double failure_chance, failure_share; /* that a frame meets the failure of a path, and that
                                             path's share of its slices */
    struct markov errors; /* along a codeword, where errors are known to clump; otherwise zero */
};

/* The room that a frame has: `blocks` sets of `slices` slices. A long code has `rows` rows in each
 * slice, and a slice has room for `columns` of its codewords. */
struct uep_grid {
    unsigned blocks, slices, rows, columns;
    double stride; /* packets from one slice of a block to the next */
};

/* The channel exactly as measured, or widened by what the measurement leaves open. */
enum model_view { MODEL_MEASURED, MODEL_WIDENED };

/* Large, and filled as it is asked. One thread at a time. */
struct uep_model {
    struct uep_channel channel;
    struct uep_grid grid;
    double lost[2][256];    /* by view: that the worst block loses this many slices */
    double at_most[2][256]; /* ... or fewer */

    /* -ln of the probability that a codeword has at most t errors, by [symbols received][t]. */
    bool has_cost[256];
    float cost[256][128];

    /* As `lost`, over the few slices that one of the paper's codes spans. */
    bool has_span[2][PAPER_MAX_N + 1];
    double span[2][PAPER_MAX_N + 1][PAPER_MAX_N + 1];
};

/* An estimate is widened by its uncertainty, and by a small chance that the link has changed. */
void model_set(struct uep_model *model, const struct uep_channel *channel,
               const struct uep_grid *grid);

/* n of the long codes. */
static inline unsigned model_long_n(const struct uep_model *model)
{
    return model->grid.rows * model->grid.slices;
}

/* h: that a piece fails, either of `width` columns of the long code (n, k) or of any kind. */
double model_long_failure(struct uep_model *model, enum model_view view, unsigned k, double width);
double model_failure(struct uep_model *model, enum model_view view, const struct piece *piece);

/* Writes, for each piece, the probability that it and all before it arrive.
 * Exact for long codes, whose pieces share their losses; the paper's codes are taken to fail
 * independently. */
void model_prefixes(struct uep_model *model, enum model_view view, const struct piece *pieces,
                    unsigned count, double *arrives);
