/* The protection profiles of Baruffa and Frescura: `closed-form`, `linear` and `equal`. Lengths are
 * in bytes, as in their Table 3. */
#pragma once

#include "common/uep/allocator.h"

/* Where ln h(n) falls faster than any fit can show, as on a perfect link. */
#define PROFILE_MAX_S 10.0

/* The slope of -ln h(n) for pieces of `piece_bytes`, fitted to the exact failure probabilities of
 * the code family on the model's channel. */
double profile_decay(struct uep_model *model, enum uep_codes codes, double piece_bytes);

/* Equation 3's term for each piece, (1/s) ln(m_i / geometric mean of m), from the distortions M_i,
 * with the logarithmic mean of equation 11. */
void profile_closed_form(const double *distortion, unsigned count, double s, double *term);

/* Equation 5's term (Lemma 3), which needs no distortions. */
void profile_linear(double step_bpp, unsigned count, double s, double *term);

/* Lemma 2: the least mean length at which no piece is left shorter than its data. */
double profile_min_mean(const double *term, unsigned count, double piece_bytes);

/* Equation 7: the mix of two neighbouring codes, for `piece_bytes` (a multiple of 32), that is
 * nearest to `length`. */
struct piece profile_paper_piece(const struct short_codes *codes, unsigned piece_bytes,
                                 double length);

/* The piece size used when the policy names none, in one block. */
unsigned profile_piece_bytes(const struct uep_problem *problem, double code_rate);

/* Plans with the policy's profile and codes at one mean code rate. `enforce_minimum` refuses a rate
 * that Lemma 2 rules out, where otherwise the profile is clamped. Returns 0 or -ENOSPC. */
int profile_plan_at(const struct uep_problem *problem, double code_rate, bool enforce_minimum,
                    struct plan *plan);

/* As profile_plan_at, at the policy's code rate or else at the one with the least expected
 * distortion. */
int profile_plan(const struct uep_problem *problem, struct plan *plan);
