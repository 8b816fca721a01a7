#include "sender/protect/gop_plan.h"

#include "common/base/util.h"
#include "common/uep/profile.h"

#include <math.h>

/* Distortion falls as this power of the source rate: 4.5 dB for a doubling. */
#define SLOPE 1.5
#define FIRST_MSE 10
#define FIRST_CHANGE 100
/* Viewers dislike a concealed picture more than its error alone says, so its distortion is raised
 * by this many times the coding error. */
#define SPOILT 5
/* What a copy's frames and parity may fill of the link, less headers; and its most parity a byte.
 */
#define COPY_FILL 0.8
#define COPY_MAX_PARITY 2.0
/* Of its budget, what an encoded frame aims at. An interleaved frame with a fixed deadline keeps
 * more free, since a backlog would cost the next large frame its depth. */
#define FILL 0.99
#define TIGHT_FILL 0.93
#define CONTENT_WEIGHT 0.2
#define SHARE_WEIGHT 0.4
#define CORRECTION_GAIN 0.05
#define REPLAN_FRAMES 8
#define REPLAN_RATIO 1.2

/* A mean that starts at its first value. */
static void follow(double *mean, double value, double weight)
{
    *mean += (value - *mean) * (*mean > 0 ? weight : 1);
}

static double fill_of(const struct frame_order *order)
{
    return order->repair_first || order->slack_ns || order->in_burst ? FILL : TIGHT_FILL;
}

static double frames_in(const struct frame_order *order, int64_t ns)
{
    return (double)ns / (double)order->interval_ns;
}

static unsigned gop_length(const struct gop_plan *plan, const struct frame_order *order)
{
    if (plan->copy && plan->history.length)
        return plan->history.length;
    return (unsigned)CLAMP(round(frames_in(order, order->key_interval_ns)), 1, INT32_MAX);
}

static double damage_of(const struct gop_plan *plan, const struct frame_order *order,
                        const struct frame_record *frame, unsigned position)
{
    return gop_history_damage(frame, position, gop_length(plan, order),
                              frames_in(order, order->recovery_ns));
}

static double coding_mse(const struct gop_plan *plan)
{
    return plan->mse > 0 ? plan->mse : FIRST_MSE;
}

static double best_share(struct gop_plan *plan, const struct frame_order *order, double coded_bytes)
{
    struct frame_record usual = {KIND_REFERENCE, 1, plan->change > 0 ? plan->change : FIRST_CHANGE};
    double damage = damage_of(plan, order, &usual, gop_length(plan, order) / 2);
    struct uep_model *model = &plan->model[KIND_COUNT];
    model_set(model, &order->channel, &order->grid);
    double least = INFINITY, best = 1,
           known_bytes = plan->source_bytes > 0 ? plan->source_bytes : coded_bytes;
    for (unsigned n = model_long_n(model), k = n; 8 * k >= n; k--) {
        double share = (double)k / n;
        double mse = coding_mse(plan) * pow(share * coded_bytes / known_bytes, -SLOPE) +
                     damage * model_long_failure(model, MODEL_WIDENED, k, order->grid.columns);
        if (mse < least) {
            least = mse;
            best = share;
        }
    }
    return best;
}

double gop_plan_target(struct gop_plan *plan, const struct frame_order *order)
{
    const struct uep_grid *grid = &order->grid;
    double coded_bytes = (double)grid->blocks * grid->slices * grid->rows * grid->columns;
    double share = order->policy.code_rate > 0 ? order->policy.code_rate
                                               : best_share(plan, order, coded_bytes);
    follow(&plan->share, share, SHARE_WEIGHT);
    return plan->target_bytes = fill_of(order) * coded_bytes * plan->share * exp(plan->correction);
}

int gop_plan_geometry(const struct gop_plan *plan, const struct frame_order *order,
                      double coded_bytes, struct geometry *geometry)
{
    struct geometry_input input = order->geometry;
    input.coded_bytes = coded_bytes;
    input.packets = plan->wire_bytes / (input.packet_bytes + input.ip_header_bytes);
    return geometry_choose(&input, geometry);
}

static struct uep_model *model_for(const struct gop_plan *plan, const struct frame_order *order,
                                   double coded_bytes, struct uep_model *model)
{
    struct geometry geometry = {.grid = {1, 1, 1, 1, 1}};
    gop_plan_geometry(plan, order, MIN(coded_bytes, FRAME_MAX_BYTES / 2.0), &geometry);
    model_set(model, &order->channel, &geometry.grid);
    return model;
}

double gop_plan_plain_rate(const struct uep_channel *channel)
{
    return MAX(1 - 2.5 * channel->loss * (1 - channel->repaired) - 4 * channel->ser, 0.3);
}

static double parity_budget(const struct gop_plan *plan, const struct frame_order *order,
                            double bytes)
{
    double rate = plan->copy ? order->policy.code_rate : plan->share;
    if (rate > 0)
        return bytes * (1 / rate - 1);
    double link_bytes =
        order->link_bps / 8 * (double)order->interval_ns / NS_PER_S * plan->gop.count;
    return MAX(MIN(COPY_FILL * link_bytes - bytes, COPY_MAX_PARITY * bytes),
               bytes / gop_plan_plain_rate(&order->channel) - bytes);
}

static void plan_gop(struct gop_plan *plan, const struct frame_order *order, double bytes)
{
    struct gop *gop = &plan->gop;
    double total = 0, sum[KIND_COUNT] = {0}, count[KIND_COUNT] = {0};
    gop->count = MIN(MAX(gop_length(plan, order), plan->history.position + 2), GOP_MAX_FRAMES);
    for (unsigned i = 0; i < gop->count; i++) {
        struct frame_record frame = gop_history_at(&plan->history, i);
        double size = i == plan->history.position ? bytes : frame.size * plan->target_bytes;
        gop->frame[i] = (struct gop_frame){size, damage_of(plan, order, &frame, i),
                                           frame.kind == KIND_DISPOSABLE, &plan->model[frame.kind]};
        total += size;
        sum[frame.kind] += size;
        count[frame.kind]++;
    }
    gop->parity_bytes = parity_budget(plan, order, total);
    gop->unit_bytes = gop_unit_bytes(gop);
    for (enum frame_kind kind = 0; kind < KIND_COUNT; kind++)
        if (count[kind] > 0)
            model_for(plan, order, sum[kind] / count[kind] * (1 + gop->parity_bytes / total),
                      &plan->model[kind]);
    if (order->policy.allocator == UEP_AUTO)
        plan->price = gop_price(gop);
    else
        gop_allocate(gop, order->policy.allocator, plan->parity_bytes);
    plan->planned = *order;
}

static bool differ(double a, double b, double floor)
{
    return MAX(a, b) + floor > REPLAN_RATIO * (MIN(a, b) + floor);
}

static bool needs_plan(const struct gop_plan *plan, const struct frame_order *order)
{
    const struct frame_order *old = &plan->planned;
    if (!plan->history.position || !plan->gop.count ||
        order->policy.allocator != old->policy.allocator)
        return true;
    return order->number - old->number >= REPLAN_FRAMES &&
           (!plan->history.length || differ(order->link_bps, old->link_bps, 0) ||
            differ(order->channel.loss, old->channel.loss, 0.02) ||
            differ(order->channel.ser, old->channel.ser, 1e-3) ||
            order->repair_first != old->repair_first);
}

/* Without pixels, a frame's size stands for how much it changes; a key frame's says nothing. */
static double change_of(const struct gop_plan *plan, enum frame_kind kind, double bytes,
                        double change)
{
    if (!plan->copy)
        return (isnan(change) ? FIRST_CHANGE : change) + SPOILT * coding_mse(plan);
    return kind != KIND_KEY ? bytes : plan->change > 0 ? 2 * plan->change : bytes / 2;
}

double gop_plan_parity(struct gop_plan *plan, const struct frame_order *order, enum frame_kind kind,
                       double bytes, double change, double mse)
{
    if (plan->copy)
        plan->target_bytes = 1;
    if (!isnan(mse))
        follow(&plan->mse, mse, CONTENT_WEIGHT);
    follow(&plan->source_bytes, plan->target_bytes, CONTENT_WEIGHT);
    struct frame_record seen = {kind, bytes / plan->target_bytes,
                                change_of(plan, kind, bytes, change)};
    gop_history_note(&plan->history, &seen);
    if (kind != KIND_KEY)
        follow(&plan->change, seen.change, CONTENT_WEIGHT);

    /* Where the source rate is ours to choose, a byte of parity must be worth one of source. */
    bool automatic = order->policy.allocator == UEP_AUTO;
    if (automatic && !plan->copy && order->policy.code_rate <= 0)
        plan->price = SLOPE * coding_mse(plan) / plan->target_bytes;
    else if (needs_plan(plan, order))
        plan_gop(plan, order, bytes);
    if (!automatic)
        return plan->parity_bytes[MIN(plan->history.position, plan->gop.count - 1)];

    /* The grid depends on the parity, and the parity on the grid. */
    struct gop_frame frame = {bytes, damage_of(plan, order, &seen, plan->history.position),
                              kind == KIND_DISPOSABLE, NULL};
    double parity_bytes = bytes * (plan->copy ? 0.5 : 1 / plan->share - 1);
    for (unsigned round = 0; round < 2; round++) {
        frame.model = model_for(plan, order, bytes + parity_bytes, &plan->model[KIND_COUNT]);
        parity_bytes = gop_parity_at(&frame, plan->price);
    }
    return parity_bytes;
}

struct uep_outcome gop_plan_sent(struct gop_plan *plan, const struct frame_order *order,
                                 const struct geometry *geometry, const struct run *run)
{
    plan->wire_bytes += (geometry->wire_bytes - plan->wire_bytes) / 16;
    /* Encoders fall short of their rate, and frames with more at stake take more than their share.
     */
    double spare =
        CLAMP(fill_of(order) - geometry->wire_bytes / order->geometry.budget_bytes, -1, 0.3);
    /* Frames that borrow from one another differ from their budgets on purpose. */
    double reach = 1 / (1 + order->loan_frames);
    plan->correction =
        CLAMP(plan->correction + CORRECTION_GAIN * spare, -0.5 * reach, 0.15 * reach);

    struct uep_model *model = &plan->model[KIND_COUNT];
    model_set(model, &order->channel, &geometry->grid);
    struct frame_record frame = gop_history_at(&plan->history, plan->history.position);
    frame.change = plan->change;
    double mse =
        plan->copy || plan->mse <= 0
            ? NAN
            : plan->mse + damage_of(plan, order, &frame, plan->history.position) *
                              model_long_failure(model, MODEL_MEASURED, run->k, run->width);
    return (struct uep_outcome){
        .s = profile_decay(model, UEP_CODES_LONG, geometry->grid.blocks * run->k * run->width),
        .code_rate = (double)run->k / run->n,
        .mse = mse,
        .luma_mse = mse,
    };
}
