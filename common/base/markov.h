/* Exact counts of events on a two-state Markov chain (Agueh, section 4.3; Nejati, equations 1-4).
 */
#pragma once

struct markov {
    double to_bad, to_good; /* transition probabilities */
    double in_good, in_bad; /* the probability of an event in each state: 0 and 1 for Gilbert */
};

/* The Gilbert chain with this share of events and mean run length. Runs shorter than those of
 * independent events count as independent. */
struct markov markov_gilbert(double share, double burst);

/* The chain as seen at every `depth`th step (Agueh, equation 14). */
struct markov markov_interleave(struct markov chain, double depth);

/* Writes the probability of 0 to `steps` events in `steps` steps (at most 255) from the stationary
 * state. */
void markov_counts(const struct markov *chain, unsigned steps, double *probability);
