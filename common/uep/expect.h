/* What allocators share: the bytes that a plan delivers and the distortion to expect of it. */
#pragma once

#include "common/uep/allocator.h"

/* A piece smaller than this, beyond its overheads, is not worth sending. */
#define UEP_MIN_PAYLOAD_BYTES 8

/* The coded bytes that one block has room for. */
static inline uint32_t uep_block_budget(const struct uep_problem *problem)
{
    return model_long_n(problem->model) * problem->model->grid.columns;
}

/* Whether the plan is within the budget and every piece has room for a payload. */
bool uep_plan_fits(const struct uep_problem *problem, const struct plan *plan);

/* The true expectation: D(0), less what each piece removes times the probability that it and all
 * before it arrive. D(0) is that of the picture held on screen. */
struct curve_point uep_expect(const struct uep_problem *problem, enum model_view view,
                              const struct plan *plan);

/* What allocators minimise. */
static inline double uep_expected_mse(const struct uep_problem *problem, const struct plan *plan)
{
    return uep_expect(problem, MODEL_WIDENED, plan).mse;
}

/* Gives a plan of the paper's codes the long first piece that carries it, where one is needed.
 * uep_carrier_bytes is the most that this takes from one block's budget. */
uint32_t uep_carrier_bytes(const struct uep_problem *problem, unsigned pieces);
void uep_add_carrier(const struct uep_problem *problem, struct plan *plan);
