#include "common/uep/expect.h"

#include "common/base/util.h"

#include <string.h>

#define CARRIER_FAILURE 1e-4

/* What piece `index` spends on its tag and, if it is the first, on the plan. */
static uint32_t overhead_bytes(const struct uep_problem *problem, const struct plan *plan,
                               unsigned index)
{
    if (index)
        return problem->piece_overhead_bytes;
    uint32_t runs = 0;
    for (unsigned i = 1; i < plan->count; i++)
        runs += 1 + (plan->piece[i].run[1].width != 0);
    return problem->piece_overhead_bytes + problem->plan_bytes + runs * problem->plan_bytes_per_run;
}

bool uep_plan_fits(const struct uep_problem *problem, const struct plan *plan)
{
    uint64_t coded = 0;
    for (unsigned i = 0; i < plan->count; i++) {
        coded += plan_coded_bytes(plan, i);
        if (plan_piece_bytes(plan, i) < overhead_bytes(problem, plan, i) + UEP_MIN_PAYLOAD_BYTES)
            return false;
    }
    return plan->count && coded <= (uint64_t)plan->blocks * uep_block_budget(problem);
}

struct curve_point uep_expect(const struct uep_problem *problem, enum model_view view,
                              const struct plan *plan)
{
    double arrives[PLAN_MAX_PIECES];
    model_prefixes(problem->model, view, plan->piece, plan->count, arrives);

    if (problem->worse && view == MODEL_WIDENED) {
        double despite[PLAN_MAX_PIECES];
        model_prefixes(problem->worse, MODEL_MEASURED, plan->piece, plan->count, despite);
        for (unsigned i = 0; i < plan->count; i++)
            arrives[i] += problem->worse_chance * (despite[i] - arrives[i]);
    }

    struct curve_point before = problem->hold;
    double mse = before.mse, luma = before.luma_mse, bytes = 0;
    for (unsigned i = 0; i < plan->count; i++) {
        double payload = (double)plan_piece_bytes(plan, i) - overhead_bytes(problem, plan, i) -
                         problem->curve->piece_overhead_bytes;
        bytes += MAX(payload - (bytes > 0 ? before.cut_bytes : 0), 0);
        struct curve_point after = bytes > 0 ? curve_at(problem->curve, bytes) : before;
        mse -= (before.mse - after.mse) * arrives[i];
        luma -= (before.luma_mse - after.luma_mse) * arrives[i];
        before = after;
    }
    return (struct curve_point){.mse = (float)mse, .luma_mse = (float)luma};
}

static struct run carrier_run(const struct uep_problem *problem, unsigned pieces)
{
    struct uep_model *model = problem->model;
    uint32_t bytes = problem->piece_overhead_bytes + problem->plan_bytes +
                     2 * pieces * problem->plan_bytes_per_run + UEP_MIN_PAYLOAD_BYTES;
    bytes = DIV_CEIL(bytes, model->grid.blocks);

    unsigned n = model_long_n(model), k = MAX(n / 2, 1);
    while (k > MAX(n / 8, 1) &&
           model_long_failure(model, MODEL_MEASURED, k, (double)bytes / k) > CARRIER_FAILURE)
        k--;
    unsigned width = DIV_CEIL(bytes, k);
    return (struct run){(uint8_t)n, (uint8_t)DIV_CEIL(bytes, width), (uint16_t)width};
}

uint32_t uep_carrier_bytes(const struct uep_problem *problem, unsigned pieces)
{
    if (!problem->plan_bytes)
        return 0;
    struct run run = carrier_run(problem, pieces);
    return (uint32_t)run.n * run.width;
}

void uep_add_carrier(const struct uep_problem *problem, struct plan *plan)
{
    if (!problem->plan_bytes)
        return;
    plan->count = MIN(plan->count, PLAN_MAX_PIECES - 1);
    memmove(plan->piece + 1, plan->piece, plan->count * sizeof plan->piece[0]);
    plan->piece[0] = (struct piece){.run[0] = carrier_run(problem, plan->count)};
    plan->count++;
}
