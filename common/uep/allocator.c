#include "common/uep/allocator.h"

#include "common/uep/expect.h"
#include "common/uep/profile.h"

#include <stddef.h>

const char *const uep_allocator_names[] = {"auto", "closed-form", "linear", "equal", NULL};
const char *const uep_codes_names[] = {"long", "paper", NULL};

static void describe(const struct uep_problem *problem, const struct plan *plan,
                     struct uep_outcome *outcome)
{
    double source = 0, coded = 0;
    for (unsigned i = 0; i < plan->count; i++) {
        source += plan_piece_bytes(plan, i);
        coded += plan_coded_bytes(plan, i);
    }
    outcome->code_rate = source / coded;
    outcome->s = profile_decay(problem->model, problem->policy.codes,
                               profile_piece_bytes(problem, outcome->code_rate));
    outcome->mse = uep_expected_mse(problem, plan, &outcome->luma_mse);
}

int uep_allocate(const struct uep_problem *problem, struct plan *plan, struct uep_outcome *outcome)
{
    int status = profile_plan(problem, plan);
    if (status == 0)
        describe(problem, plan, outcome);
    return status;
}
