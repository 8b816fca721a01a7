#include "common/uep/allocator.h"

#include "common/uep/aljc.h"
#include "common/uep/expect.h"
#include "common/uep/greedy.h"
#include "common/uep/profile.h"
#include "common/uep/search.h"

#include <errno.h>
#include <stddef.h>

const char *const uep_allocator_names[] = {
    "auto",           "closed-form",    "linear", "equal", "greedy", "layered", "aljc",
    "min-protection", "max-protection", "osl",    "ldo",   "elp",    NULL};
const char *const uep_codes_names[] = {"long", "paper", "jpwl", NULL};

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

static int make_plan(const struct uep_problem *problem, struct plan *plan)
{
    const struct uep_policy *policy = &problem->policy;
    switch (policy->allocator) {
    case UEP_GREEDY:
        return greedy_plan(problem, plan);
    case UEP_LAYERED:
        return layered_plan(problem, plan);
    case UEP_ALJC:
        return aljc_plan(problem, aljc_video_packets(&problem->model->channel), plan);
    case UEP_MIN_PROTECTION:
        return aljc_plan(problem, ALJC_MIN_PROTECTION, plan);
    case UEP_MAX_PROTECTION:
        return aljc_plan(problem, ALJC_MAX_PROTECTION, plan);
    default:
        if (policy->allocator == UEP_AUTO && policy->codes == UEP_CODES_LONG &&
            policy->code_rate <= 0)
            return search_plan(problem, plan);
        return profile_plan(problem, plan);
    }
}

int uep_allocate(const struct uep_problem *problem, struct plan *plan, struct uep_outcome *outcome)
{
    int status = make_plan(problem, plan);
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
    const struct short_codes *codes = uep_short_codes(policy->codes);
    if (codes->count && policy->allocator >= UEP_ALJC)
        return error_set(error, -EINVAL, "allocator %s needs long codes; drop codes",
                         uep_allocator_names[policy->allocator]);
    if (codes->count && rate > 0 &&
        (rate * codes->n[0] > PAPER_K + 1e-9 || rate * codes->n[codes->count - 1] < PAPER_K - 1e-9))
        return error_set(
            error, -EINVAL,
            "code-rate %.3g is beyond the %s codes; give 32/%u to 32/%u, or use long codes", rate,
            policy->codes == UEP_CODES_PAPER ? "paper's" : "standard's", codes->n[codes->count - 1],
            codes->n[0]);
    return 0;
}
