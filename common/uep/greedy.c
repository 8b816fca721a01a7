#include "common/uep/greedy.h"

#include "common/base/util.h"
#include "common/uep/expect.h"
#include "common/uep/profile.h"

#include <errno.h>
#include <math.h>

#define MAX_ITEMS (PLAN_MAX_PIECES - 1)
#define MAX_LAYERS 16
#define RATE_STEPS 16

/* The steepest step up that fits; taking it in one is what merging does. Returns its slope. */
static double best_step(const struct greedy_item *item, double budget, unsigned *to)
{
    double best = 0;
    for (unsigned level = item->chosen + 1; level <= item->levels; level++) {
        double cost = item->cost[level] - item->cost[item->chosen];
        double slope = (item->gain[level] - item->gain[item->chosen]) / MAX(cost, 1e-9);
        if (cost <= budget && slope > best) {
            best = slope;
            *to = level;
        }
    }
    return best;
}

void greedy_select(struct greedy_item *items, unsigned count, double budget)
{
    for (unsigned i = 0; i < count; i++)
        items[i].chosen = 0;
    for (;;) {
        struct greedy_item *winner = NULL;
        unsigned level = 0, to = 0;
        double best = 0;
        for (unsigned i = 0; i < count && (!i || items[i - 1].chosen); i++) {
            double slope = best_step(&items[i], budget, &to);
            if (slope > best) {
                best = slope;
                winner = &items[i];
                level = to;
            }
        }
        if (!winner)
            return;
        budget -= winner->cost[level] - winner->cost[winner->chosen];
        winner->chosen = level;
    }
}

/* The code of a level, for `bytes` in each block. Long codes are closest where parity is least. */
static struct run code_of(const struct uep_problem *problem, unsigned level, unsigned bytes)
{
    unsigned n = model_long_n(problem->model), k = PAPER_K;
    const struct short_codes *codes = uep_short_codes(problem->policy.codes);
    if (codes->count)
        n = codes->n[MIN(level, codes->count) - 1];
    else
        k = n - (unsigned)(0.88 * n * pow((level - 1.0) / (GREEDY_MAX_LEVELS - 1), 1.4));
    return (struct run){(uint8_t)n, (uint8_t)k, (uint16_t)MIN(DIV_CEIL(bytes, k), INT16_MAX)};
}

/* `ends` are offsets into the source bytes of one block. */
static void describe_items(const struct uep_problem *problem, const unsigned *ends, unsigned count,
                           struct greedy_item *items)
{
    double before = problem->curve->point[0].mse;
    for (unsigned i = 0; i < count; i++) {
        double after = curve_at(problem->curve, (double)ends[i] * problem->model->grid.blocks).mse;
        items[i] = (struct greedy_item){.levels = GREEDY_MAX_LEVELS};
        for (unsigned level = 1; level <= GREEDY_MAX_LEVELS; level++) {
            struct piece piece = {.run[0] =
                                      code_of(problem, level, ends[i] - (i ? ends[i - 1] : 0))};
            items[i].cost[level] = piece.run[0].n * piece.run[0].width;
            items[i].gain[level] =
                (before - after) * (1 - model_failure(problem->model, MODEL_WIDENED, &piece));
        }
        before = after;
    }
}

static int plan_items(const struct uep_problem *problem, const unsigned *ends, unsigned count,
                      struct plan *plan)
{
    bool paper = problem->policy.codes != UEP_CODES_LONG;
    struct greedy_item items[MAX_ITEMS];
    double budget = uep_block_budget(problem);
    if (paper)
        budget -= uep_carrier_bytes(problem, count + ends[count - 1] / PAPER_PIECE_BYTES);
    describe_items(problem, ends, count, items);
    greedy_select(items, count, budget);

    plan->blocks = problem->model->grid.blocks;
    plan->count = 0;
    for (unsigned i = 0; i < count && items[i].chosen; i++) {
        struct run run = code_of(problem, items[i].chosen, ends[i] - (i ? ends[i - 1] : 0));
        /* Wide rows of a short code would not deal evenly, so a large layer goes in parts. */
        unsigned parts = paper ? MAX(run.width * PAPER_K / PAPER_PIECE_BYTES, 1) : 1;
        for (unsigned left = run.width; parts && plan->count < MAX_ITEMS;
             left -= run.width, parts--) {
            run.width = (uint16_t)(left / parts);
            plan->piece[plan->count++] = (struct piece){.run[0] = run};
        }
    }
    if (paper && plan->count)
        uep_add_carrier(problem, plan);
    return uep_plan_fits(problem, plan) ? 0 : -ENOSPC;
}

int greedy_plan(const struct uep_problem *problem, struct plan *plan)
{
    unsigned ends[MAX_ITEMS], count = 0, bytes = profile_piece_bytes(problem, 1);
    for (; count < MAX_ITEMS && (!count || ends[count - 1] < uep_block_budget(problem)); count++)
        ends[count] = (count + 1) * bytes;
    return plan_items(problem, ends, count, plan);
}

/* The encoder's own layers, the last cut short at `total`. */
static unsigned layer_ends(const struct uep_problem *problem, unsigned total,
                           unsigned ends[MAX_LAYERS])
{
    const struct curve *curve = problem->curve;
    unsigned count = 0, least = 2 * problem->piece_overhead_bytes + 4 * problem->plan_bytes + 96;
    for (unsigned i = 1; i < curve->count && count + 1 < MAX_LAYERS; i++) {
        unsigned end = curve->point[i].bytes / problem->model->grid.blocks;
        if (curve->point[i].ends_layer && end >= (count ? ends[count - 1] : 0) + least &&
            end + least <= total)
            ends[count++] = end;
    }
    ends[count] = total;
    return count + 1;
}

int layered_plan(const struct uep_problem *problem, struct plan *plan)
{
    double least = INFINITY;
    for (unsigned step = 0; step < RATE_STEPS; step++) {
        struct plan trial;
        unsigned ends[MAX_LAYERS],
            total = (unsigned)(uep_block_budget(problem) * (0.99 - 0.05 * step));
        if (plan_items(problem, ends, layer_ends(problem, total, ends), &trial) < 0)
            continue;
        double mse = uep_expected_mse(problem, &trial);
        if (mse < least) {
            least = mse;
            *plan = trial;
        }
    }
    return isinf(least) ? -ENOSPC : 0;
}
