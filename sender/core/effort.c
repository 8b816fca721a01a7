/* Fits a frame's coding to the two hosts: how hard an encoder may work, whether a progressive frame
 * may be predicted, and how many bytes they have the time to code. */
#include "sender/core/state.h"

/* Prediction makes a frame about this many times as long to encode. It starts where that leaves
 * room, and stops before frames are skipped for it. */
#define PREDICTION_COST 2.4
#define MOST_BUSY 0.9

/* A softer frame is far better than a skipped one, so a host that is nearly quick enough codes
 * fewer bytes. About two thirds of its time goes on them, so half of them save a third. One that
 * must skip frames anyway keeps its bytes. */
#define AIMED_BUSY 0.8
#define LEAST_SHARE 0.5
#define HOPELESS_BUSY 1.3
#define SHARE_GAIN 0.1

static double busy_share(const struct sender *sender)
{
    return (double)sender->budget.pace_ns / (double)sender->budget.link_interval_ns;
}

static double share_for_host(struct effort *effort, double busy)
{
    double excess = busy > HOPELESS_BUSY ? AIMED_BUSY - 1 : busy - AIMED_BUSY;
    effort->shed =
        effort->predicts ? 0 : CLAMP(effort->shed + SHARE_GAIN * excess, 0, 1 - LEAST_SHARE);
    return 1 - effort->shed;
}

static bool host_keeps_up(struct effort *effort, int64_t now_ns, double busy)
{
    if (effort->predicts && busy > MOST_BUSY)
        backoff_fail(&effort->backoff, now_ns);
    return !backoff_waits(&effort->backoff, now_ns) &&
           (effort->predicts || PREDICTION_COST * busy < MOST_BUSY);
}

double effort_order(struct sender *sender, int64_t now_ns, double source_bytes,
                    struct frame_order *order)
{
    const struct sender_config *config = &sender->config;
    const struct uep_policy *policy = &config->tuning.policy;
    bool alone = !config->multicast && bond_receivers(&sender->bond, now_ns) == 1;
    const struct report *report =
        alone ? &bond_listener(&sender->bond, now_ns)->report : &(struct report){0};
    const struct decoding_offer *offer = &report->offer;

    bool wanted = config->tuning.predict && offer->holds && policy->allocator == UEP_AUTO &&
                  policy->codes == UEP_CODES_LONG && policy->code_rate <= 0;
    double busy = busy_share(sender);
    order->may_predict = sender->effort.predicts =
        wanted && host_keeps_up(&sender->effort, now_ns, busy);
    order->held = report->held;

    /* A receiver that records wants every byte, though it cannot show them all. */
    double share = offer->most_bytes ? MIN(offer->most_bytes / source_bytes, 1) : 1;
    sender->stats.receiver_slow = share < 1 || offer->reduction;
    double own = share_for_host(&sender->effort, busy);
    if (offer->records)
        return own;
    order->reduction = MAX(order->reduction, offer->reduction);
    return MIN(share, own);
}

/* A step of haste saves from a third to a half of an encoder's time, and the mean of that takes a
 * while to follow. A step back must leave it short of hasty. */
#define MOST_HASTE 3
/* Frames are skipped from 0.93. Beside busy processes, 0.6 here costs 0.5 dB more. */
#define HASTY_BUSY 0.75
#define IDLE_BUSY (0.45 * HASTY_BUSY)
#define SETTLING_NS (700 * NS_PER_MS)

unsigned effort_haste(struct sender *sender, int64_t now_ns)
{
    struct effort *effort = &sender->effort;
    double busy = busy_share(sender);
    if (now_ns < effort->settled_ns)
        return effort->haste;
    if (busy > HASTY_BUSY && effort->haste < MOST_HASTE) {
        effort->haste = MIN(effort->haste + 1 + (busy > 2 * HASTY_BUSY), MOST_HASTE);
        effort->settled_ns = now_ns + SETTLING_NS;
        backoff_fail(&effort->backoff, now_ns);
    } else if (busy < IDLE_BUSY && effort->haste && !backoff_waits(&effort->backoff, now_ns)) {
        effort->haste--;
        effort->settled_ns = now_ns + SETTLING_NS;
    }
    return effort->haste;
}
