/* A pattern search over each piece's k and width, with moves that split and merge pieces. It starts
 * from the closed form and from the best single piece, and keeps the better end. */
#include "common/uep/search.h"

#include "common/base/util.h"
#include "common/uep/expect.h"
#include "common/uep/profile.h"

#include <errno.h>
#include <math.h>
#include <string.h>

#define MAX_PIECES 12
#define MAX_PASSES 6
#define GAIN 0.9999 /* a move must bring the distortion under this share: 0.0004 dB */

struct candidate {
    unsigned count;
    int k[MAX_PIECES], width[MAX_PIECES];
    double mse;
};

struct search {
    const struct uep_problem *problem;
    int n, columns;
    int unit; /* of k: a smaller step gains neither a slice nor an error */
    struct plan plan;
};

/* Leaves the candidate in search->plan. Infinite if it is no plan. */
static double evaluate(struct search *search, struct candidate *c)
{
    search->plan.count = c->count;
    for (unsigned i = 0; i < c->count; i++) {
        if (c->k[i] < 1 || c->k[i] > search->n || c->width[i] < 1)
            return c->mse = INFINITY;
        search->plan.piece[i].run[0] =
            (struct run){(uint8_t)search->n, (uint8_t)c->k[i], (uint16_t)c->width[i]};
    }
    return c->mse = uep_plan_fits(search->problem, &search->plan)
                        ? uep_expected_mse(search->problem, &search->plan)
                        : INFINITY;
}

static bool adopt(struct search *search, struct candidate *best, struct candidate *trial)
{
    if (!(evaluate(search, trial) < best->mse * GAIN))
        return false;
    *best = *trial;
    return true;
}

/* Changes piece i's k, and moves columns to it from piece `from`, for as long as that helps. */
static bool push(struct search *search, struct candidate *c, unsigned i, int dk, unsigned from,
                 int dw)
{
    for (bool moved = false;; moved = true) {
        struct candidate trial = *c;
        trial.k[i] += dk;
        trial.width[i] += dw;
        trial.width[from] -= dw;
        if (!adopt(search, c, &trial))
            return moved;
    }
}

static bool improve_piece(struct search *search, struct candidate *c, unsigned i, int coarseness)
{
    unsigned last = c->count - 1;
    int dk = MAX(search->n * coarseness / 256, 1) * search->unit;
    bool moved = false;
    for (int sign = -1; sign <= 1; sign += 2) {
        moved |= push(search, c, i, sign * dk, i, 0);
        if (search->unit > 1 && coarseness == 1)
            moved |= push(search, c, i, sign, i, 0);
        if (i == last)
            continue;
        int dw = MAX(MIN(c->width[i], c->width[i + 1]) * coarseness / 12, 1);
        moved |= push(search, c, i, 0, i + 1, sign * dw);
        if (i + 1 < last)
            moved |= push(search, c, i, 0, last, sign * dw);
        /* Other parity on the same bytes. */
        dw = (c->width[i] * dk + c->k[i] / 2) / c->k[i];
        moved |= push(search, c, i, sign * dk, last, -sign * MAX(dw, 1));
    }
    return moved;
}

static bool merge_any(struct search *search, struct candidate *c)
{
    bool merged = false;
    for (unsigned i = c->count - 1; i-- > 0;) {
        for (unsigned keep = i; keep <= i + 1 && i + 1 < c->count; keep++) {
            struct candidate trial = *c;
            trial.k[i] = c->k[keep];
            trial.width[i] += c->width[i + 1];
            for (unsigned j = i + 1; j + 1 < c->count; j++) {
                trial.k[j] = c->k[j + 1];
                trial.width[j] = c->width[j + 1];
            }
            trial.count--;
            /* A tie goes to the plan with fewer pieces. */
            if (evaluate(search, &trial) <= c->mse) {
                *c = trial;
                merged = true;
                break;
            }
        }
    }
    return merged;
}

static void polish(struct search *search, struct candidate *c, int coarsest)
{
    for (int coarseness = coarsest; coarseness; coarseness /= 4) {
        bool moved = true;
        for (unsigned pass = 0; moved && pass < MAX_PASSES; pass++) {
            moved = merge_any(search, c);
            for (unsigned i = c->count; i-- > 0;)
                moved |= improve_piece(search, c, i, coarseness);
        }
    }
}

static struct candidate split(const struct candidate *c, unsigned i, int front, int front_k,
                              int back_k)
{
    struct candidate trial = *c;
    for (unsigned j = trial.count++; j > i; j--) {
        trial.k[j] = c->k[j - 1];
        trial.width[j] = c->width[j - 1];
    }
    trial.k[i] = front_k;
    trial.k[i + 1] = back_k;
    trial.width[i] = front;
    trial.width[i + 1] -= front;
    return trial;
}

/* A new piece often pays only once the others have made room, so the most promising split is
 * polished before it is judged. */
static bool split_best(struct search *search, struct candidate *c)
{
    struct candidate best = {.mse = INFINITY};
    for (unsigned i = 0; i < c->count && c->count < MAX_PIECES; i++) {
        int k = c->k[i], unit = search->unit;
        int below = i ? (k - c->k[i - 1]) / 2 : k / 3;
        int above = (i + 1 < c->count ? c->k[i + 1] - k : search->n - k + 1) / 2;
        const int moves[][2] = {{MAX(below / unit, 1), 0},
                                {1, 0},
                                {0, MAX(above / unit, 1)},
                                {MAX(below / unit / 2, 1), 1}};
        for (size_t m = 0; m < COUNT_OF(moves); m++) {
            for (int part = i ? 2 : 32; part >= 2; part /= 4) {
                struct candidate trial = split(c, i, DIV_CEIL(c->width[i], part),
                                               k - moves[m][0] * unit, k + moves[m][1] * unit);
                adopt(search, &best, &trial);
            }
        }
    }
    if (isinf(best.mse))
        return false;
    for (unsigned pass = 0; pass < 2; pass++)
        for (unsigned i = best.count; i-- > 0;)
            improve_piece(search, &best, i, pass ? 1 : 4);
    if (!(best.mse < c->mse * GAIN * GAIN))
        return false;
    *c = best;
    return true;
}

static void descend(struct search *search, struct candidate *c, int coarsest)
{
    polish(search, c, coarsest);
    bool grew = false;
    while (split_best(search, c))
        grew = true;
    if (grew)
        polish(search, c, 1);
}

static struct candidate best_single(struct search *search)
{
    struct candidate best = {.mse = INFINITY};
    for (int k = search->n; k >= 1; k -= MAX(search->n / 32, 1))
        adopt(search, &best, &(struct candidate){1, {k}, {search->columns}, 0});
    return best;
}

static struct candidate closed_form(struct search *search, double code_rate)
{
    struct uep_problem problem = *search->problem;
    struct plan plan;
    struct candidate c = {.mse = INFINITY};
    problem.policy = (struct uep_policy){.allocator = UEP_CLOSED_FORM};
    if (profile_plan_at(&problem, code_rate, false, &plan) < 0 || plan.count > MAX_PIECES)
        return c;
    int spare = search->columns;
    for (; c.count < plan.count; c.count++) {
        c.k[c.count] = plan.piece[c.count].run[0].k;
        spare -= c.width[c.count] = plan.piece[c.count].run[0].width;
    }
    c.width[MAX(c.count, 1) - 1] += spare;
    evaluate(search, &c);
    return c;
}

int search_plan(const struct uep_problem *problem, struct plan *plan)
{
    const struct uep_model *model = problem->model;
    struct search search = {
        .problem = problem,
        .n = (int)model_long_n(model),
        .columns = (int)model->grid.columns,
        .unit = model->channel.ser > 0 ? 2 : (int)model->grid.rows,
        .plan.blocks = model->grid.blocks,
    };
    struct candidate best = best_single(&search);
    if (isinf(best.mse))
        return -ENOSPC;
    struct candidate other = closed_form(&search, (double)best.k[0] / search.n);
    descend(&search, &best, 1);
    if (!isinf(other.mse)) {
        polish(&search, &other, 4);
        if (other.mse < best.mse * GAIN) {
            descend(&search, &other, 1);
            best = other;
        }
    }
    evaluate(&search, &best);
    *plan = search.plan;
    return 0;
}
