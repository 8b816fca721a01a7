#include "common/uep/allocator.h"

#include "common/uep/expect.h"
#include "common/uep/greedy.h"
#include "common/uep/profile.h"
#include "common/uep/search.h"

#include <errno.h>
#include <stddef.h>

const char *const uep_allocator_names[] = {"auto",   "closed-form", "linear", "equal",
                                           "greedy", "layered",     NULL};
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
    outcome->mse = uep_expected_mse(problem, plan);
    outcome->luma_mse = uep_expect(problem, MODEL_MEASURED, plan).luma_mse;
}

int uep_allocate(const struct uep_problem *problem, struct plan *plan, struct uep_outcome *outcome)
{
    const struct uep_policy *policy = &problem->policy;
    bool free_to_search = policy->codes == UEP_CODES_LONG && policy->code_rate <= 0;
    int status = policy->allocator == UEP_GREEDY                   ? greedy_plan(problem, plan)
                 : policy->allocator == UEP_LAYERED                ? layered_plan(problem, plan)
                 : policy->allocator == UEP_AUTO && free_to_search ? search_plan(problem, plan)
                                                                   : profile_plan(problem, plan);
    if (status == 0)
        describe(problem, plan, outcome);
    return status;
}

int uep_policy_check(const struct uep_policy *policy, struct error *error)
{
    double rate = policy->code_rate;
    if (rate > 0 && policy->allocator > UEP_EQUAL)
        return error_set(error, -EINVAL, "allocator %s chooses its own code rates; drop code-rate",
                         uep_allocator_names[policy->allocator]);
    if (policy->codes == UEP_CODES_PAPER && rate > 0 &&
        (rate * PAPER_MIN_N > PAPER_K + 1e-9 || rate * PAPER_MAX_N < PAPER_K - 1e-9))
        return error_set(error, -EINVAL,
                         "code-rate %.3g is beyond the paper's codes; give 32/80 to 32/34, or use "
                         "long codes",
                         rate);
    return 0;
}
