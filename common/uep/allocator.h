/* Allocators: pure functions from a frame's curve, its budget and the channel to a plan. */
#pragma once

#include "common/base/error.h"
#include "common/uep/codes.h"
#include "common/uep/curve.h"
#include "common/uep/model.h"
#include "common/uep/plan.h"

enum uep_allocator {
    UEP_AUTO,
    UEP_CLOSED_FORM,
    UEP_LINEAR,
    UEP_EQUAL,
    UEP_GREEDY,
    UEP_LAYERED,
    UEP_ALJC,
    UEP_MIN_PROTECTION,
    UEP_MAX_PROTECTION,
    UEP_OSL, /* from here on, for predictive codecs: see gop.h */
    UEP_LDO,
    UEP_ELP
};

/* Indexed by the enums, and ended by NULL. */
extern const char *const uep_allocator_names[];
extern const char *const uep_codes_names[];

/* What the user chose. */
struct uep_policy {
    enum uep_allocator allocator;
    enum uep_codes codes;
    uint32_t piece_bytes; /* 0 chooses */
    double code_rate;     /* the mean; 0 follows the channel */
};

struct uep_problem {
    struct uep_policy policy;
    const struct curve *curve;
    struct uep_model *model; /* the channel, and the grid that the budget buys */
    /* Optional: a worse channel on the same grid, and the chance that the frame meets it. */
    struct uep_model *worse;
    double worse_chance;
    uint32_t pixels;
    struct curve_point hold; /* the distortion of the picture on screen, if this frame is lost */
    uint32_t piece_overhead_bytes; /* the tag or CRC of each piece */
    /* The plan rides at the start of piece 0, whose code must be a long one. Both are 0 where
     * the plan needs no transport. */
    uint32_t plan_bytes, plan_bytes_per_run;
};

/* What a plan amounts to. */
struct uep_outcome {
    double s;         /* the decay of ln h(n), per coded byte of a piece */
    double code_rate; /* bytes before coding over bytes after */
    double mse;       /* what was minimised: over all planes, and allowing for a wrong estimate */
    double luma_mse;  /* to expect on the channel as measured */
};

/* Returns 0, or -ENOSPC if the budget holds no piece. */
int uep_allocate(const struct uep_problem *problem, struct plan *plan, struct uep_outcome *outcome);

/* Returns 0, or -EINVAL with a message if a policy for progressive frames contradicts itself. */
int uep_policy_check(const struct uep_policy *policy, struct error *error);

/* Whether the code rate is given or comes from a table, so that no finer choice is made. */
static inline bool uep_has_set_rate(const struct uep_policy *policy)
{
    return policy->code_rate > 0 || (policy->allocator >= UEP_ALJC && policy->allocator < UEP_OSL);
}
