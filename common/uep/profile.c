#include "common/uep/profile.h"

#include "common/base/util.h"
#include "common/uep/expect.h"

#include <errno.h>
#include <math.h>

/* The range of h over which s is fitted. The paper's model holds below 0.1. */
#define FIT_HIGH 1e-1
#define FIT_LOW 1e-8
#define LONG_PIECES 8
#define MIN_PIECE_BYTES 128
#define MIN_LONG_RATE 0.1

struct fit {
    double count, x, y, xx, xy;
    double last_x, last_y; /* the latest point above the range */
    bool done;
};

static void fit_add(struct fit *fit, double x, double y)
{
    fit->count++;
    fit->x += x;
    fit->y += y;
    fit->xx += x * x;
    fit->xy += x * y;
}

/* Takes h at rising lengths. One point on each side of the range joins the fit, so that a steep
 * curve has two. */
static void fit_offer(struct fit *fit, double length, double failure)
{
    double y = log(MAX(failure, 1e-12));
    if (failure > FIT_HIGH) {
        fit->last_x = length;
        fit->last_y = y;
        return;
    }
    if (!fit->count && fit->last_x > 0)
        fit_add(fit, fit->last_x, fit->last_y);
    fit_add(fit, length, y);
    fit->done = failure < FIT_LOW;
}

double profile_decay(struct uep_model *model, enum uep_codes codes, double piece_bytes)
{
    struct fit fit = {0};
    double shortest = piece_bytes, longest = piece_bytes;
    const struct short_codes *family = uep_short_codes(codes);
    if (family->count) {
        for (unsigned i = 0; i < family->count && !fit.done; i++) {
            unsigned n = family->n[i];
            struct piece piece = {
                .run[0] = {(uint8_t)n, PAPER_K, (uint16_t)(piece_bytes / PAPER_K)}};
            longest = piece_bytes * n / PAPER_K;
            fit_offer(&fit, longest, model_failure(model, MODEL_MEASURED, &piece));
        }
    } else {
        unsigned n = model_long_n(model),
                 step = MAX(model->grid.rows, model->channel.ser > 0 ? 2 : 1);
        for (int k = (int)n; k >= (int)MAX(n / 8, 1) && !fit.done; k -= (int)step) {
            longest = piece_bytes * n / k;
            fit_offer(&fit, longest,
                      model_long_failure(model, MODEL_MEASURED, (unsigned)k, piece_bytes / k));
        }
    }
    /* With no point in the range, no code is strong enough: h stays near 1 over all lengths. */
    if (!fit.count)
        return -log(FIT_HIGH) / MAX(longest - shortest, 1);
    double spread = fit.count * fit.xx - fit.x * fit.x;
    if (fit.count < 2 || spread <= 0)
        return PROFILE_MAX_S;
    return CLAMP((fit.x * fit.y - fit.count * fit.xy) / spread, 1e-6, PROFILE_MAX_S);
}

void profile_closed_form(const double *distortion, unsigned count, double s, double *term)
{
    double remaining = 0, log_mean = 0;
    for (unsigned i = count; i-- > 0;) {
        remaining += MAX(distortion[i], 1e-9);
        term[i] = log(remaining);
        log_mean += term[i] / count;
    }
    for (unsigned i = 0; i < count; i++)
        term[i] = (term[i] - log_mean) / s;
}

void profile_linear(double step_bpp, unsigned count, double s, double *term)
{
    for (unsigned i = 0; i < count; i++)
        term[i] = step_bpp * M_LN2 / s * (count - 1.0 - 2.0 * i);
}

double profile_min_mean(const double *term, unsigned count, double piece_bytes)
{
    double mean = piece_bytes;
    for (unsigned i = 0; i < count; i++)
        mean = MAX(mean, piece_bytes - term[i]);
    return mean;
}

struct piece profile_paper_piece(const struct short_codes *codes, unsigned piece_bytes,
                                 double length)
{
    unsigned words = piece_bytes / PAPER_K;
    double n = CLAMP(length / words, codes->n[0], codes->n[codes->count - 1]);
    unsigned at = 1;
    while (at + 1 < codes->count && codes->n[at] <= n)
        at++;
    unsigned weak = codes->n[at - 1], strong = codes->n[at];
    /* Equation 6 with k = 32 in both codes; beta comes from the rounded alpha. */
    unsigned alpha = (unsigned)floor(0.5 + words * (strong - n) / (strong - weak));
    struct run runs[2] = {{(uint8_t)weak, PAPER_K, (uint16_t)alpha},
                          {(uint8_t)strong, PAPER_K, (uint16_t)(words - alpha)}};
    if (!alpha || alpha == words)
        return (struct piece){.run[0] = runs[!alpha]};
    return (struct piece){{runs[0], runs[1]}};
}

/* Turns terms into lengths within [low, high] that add up to `total`: what a clamped piece cannot
 * take goes to the others. */
static void fit_lengths(double *length, unsigned count, double total, double low, double high)
{
    double below = low - length[0], above = high - length[count - 1];
    for (unsigned round = 0; round < 40; round++) {
        double mean = (below + above) / 2, sum = 0;
        for (unsigned i = 0; i < count; i++)
            sum += CLAMP(mean + length[i], low, high);
        *(sum > total ? &above : &below) = mean;
    }
    for (unsigned i = 0; i < count; i++)
        length[i] = CLAMP(below + length[i], low, high);
}

static void profile_terms(const struct uep_problem *problem, unsigned count, unsigned piece_bytes,
                          double *term)
{
    unsigned blocks = problem->model->grid.blocks;
    double payload = MAX((double)blocks * piece_bytes - problem->piece_overhead_bytes -
                             problem->curve->piece_overhead_bytes,
                         1);
    if (problem->policy.allocator == UEP_EQUAL) {
        for (unsigned i = 0; i < count; i++)
            term[i] = 0;
        return;
    }
    double s = profile_decay(problem->model, problem->policy.codes, piece_bytes);
    if (problem->policy.allocator == UEP_LINEAR) {
        profile_linear(8 * payload / problem->pixels, count, s, term);
        return;
    }
    double distortion[PLAN_MAX_PIECES];
    for (unsigned i = 0; i < count; i++)
        distortion[i] = curve_at(problem->curve, i * payload).mse;
    profile_closed_form(distortion, count, s, term);
}

/* Each piece takes what rounding has left over from those before it. */
static void assign_paper_codes(const struct short_codes *codes, const double *length,
                               unsigned piece_bytes, double budget, struct plan *plan)
{
    double owed = 0;
    for (unsigned i = 0; i < plan->count; i++) {
        /* Rounding may add a byte, which the last piece must not take from beyond the budget. */
        double wanted = MIN(length[i] + owed, budget - 1);
        plan->piece[i] = profile_paper_piece(codes, piece_bytes, wanted);
        double taken = (double)plan_coded_bytes(plan, i) / plan->blocks;
        owed += length[i] - taken;
        budget -= taken;
    }
}

/* A long code has a fixed n, so a piece keeps its code rate and comes as near to its size as whole
 * columns allow. */
static void assign_long_codes(const double *length, unsigned piece_bytes, unsigned n,
                              struct plan *plan)
{
    double columns = 0;
    unsigned used = 0, count = plan->count;
    plan->count = 0;
    for (unsigned i = 0; i < count; i++) {
        columns += length[i] / n;
        unsigned width = (unsigned)lround(columns) - used;
        long k = lround(n * (piece_bytes / length[i]));
        if (width)
            plan->piece[plan->count++] =
                (struct piece){.run[0] = {(uint8_t)n, (uint8_t)MAX(k, 1), (uint16_t)width}};
        used += width;
    }
}

unsigned profile_piece_bytes(const struct uep_problem *problem, double code_rate)
{
    const struct short_codes *codes = uep_short_codes(problem->policy.codes);
    bool paper = codes->count;
    double source = uep_block_budget(problem) * code_rate;
    double bytes = problem->policy.piece_bytes;
    if (!bytes) {
        /* Not a share of the source, or s would move with the code rate. */
        bytes = MAX((double)uep_block_budget(problem) / LONG_PIECES, MIN_PIECE_BYTES);
        bytes = paper ? MIN(bytes, PAPER_PIECE_BYTES) : bytes;
    }
    bytes = MIN(MAX(bytes, source / (PLAN_MAX_PIECES - 2)), source);
    return paper ? PAPER_K * (unsigned)MAX(lround(bytes / PAPER_K), 1) : (unsigned)MAX(bytes, 1);
}

int profile_plan_at(const struct uep_problem *problem, double code_rate, bool enforce_minimum,
                    struct plan *plan)
{
    const struct short_codes *codes = uep_short_codes(problem->policy.codes);
    bool paper = codes->count;
    unsigned piece_bytes = profile_piece_bytes(problem, code_rate);
    double low = paper ? piece_bytes * codes->n[0] / (double)PAPER_K : piece_bytes;
    double high = paper ? piece_bytes * codes->n[codes->count - 1] / (double)PAPER_K
                        : piece_bytes / MIN_LONG_RATE;
    double budget = uep_block_budget(problem);
    if (paper)
        budget -= uep_carrier_bytes(problem, (unsigned)(budget * code_rate / piece_bytes) + 1);
    double pieces = MIN(round(budget * code_rate / piece_bytes), floor(budget / low));
    /* A rate that the user fixed is kept exactly, and what whole pieces leave over is not spent. */
    if (problem->policy.code_rate > 0) {
        pieces = MAX(floor(budget * code_rate / piece_bytes), budget >= low);
        budget = MIN(budget, pieces * piece_bytes / code_rate + 1);
    }
    if (pieces < 1)
        return -ENOSPC;

    double length[PLAN_MAX_PIECES] = {0};
    plan->blocks = problem->model->grid.blocks;
    plan->count = (unsigned)MIN(pieces, PLAN_MAX_PIECES - 1);
    profile_terms(problem, plan->count, piece_bytes, length);
    /* One column of slack: whole columns cannot follow a finer profile. */
    if (enforce_minimum && budget / plan->count + model_long_n(problem->model) <
                               profile_min_mean(length, plan->count, piece_bytes))
        return -ENOSPC;
    fit_lengths(length, plan->count, budget, low, high);
    if (paper) {
        assign_paper_codes(codes, length, piece_bytes, budget, plan);
        uep_add_carrier(problem, plan);
    } else {
        assign_long_codes(length, piece_bytes, model_long_n(problem->model), plan);
    }
    return uep_plan_fits(problem, plan) ? 0 : -ENOSPC;
}

int profile_plan(const struct uep_problem *problem, struct plan *plan)
{
    if (problem->policy.code_rate > 0)
        return profile_plan_at(problem, problem->policy.code_rate, false, plan);

    const struct short_codes *codes = uep_short_codes(problem->policy.codes);
    bool paper = codes->count;
    double highest = paper ? (double)PAPER_K / codes->n[0] : 1;
    double lowest = paper ? (double)PAPER_K / codes->n[codes->count - 1] : MIN_LONG_RATE;
    double least = INFINITY;
    /* On a link so bad that Lemma 2 rules out every rate, a clamped profile beats none. */
    for (int enforce = 1; enforce >= 0 && isinf(least); enforce--) {
        for (unsigned step = 0; step <= 40; step++) {
            struct plan trial;
            double rate = highest - (highest - lowest) * step / 40;
            if (profile_plan_at(problem, rate, enforce, &trial) < 0)
                continue;
            double mse = uep_expected_mse(problem, &trial);
            if (mse < least) {
                least = mse;
                *plan = trial;
            }
        }
    }
    return isinf(least) ? -ENOSPC : 0;
}
