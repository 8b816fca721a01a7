/* Decides when a frame's slices leave, and so how the frame is defended against bursts of loss.
 *
 * The latency must cover encoding, the path's jitter and decoding. What remains is the frame's
 * window: the time from the end of its encoding until its last slice must have left. The frame's
 * own bytes take one part of the window, its send time. The rest is used in one of two ways:
 *
 *   repair        The frame is sent at once, and what the receiver reports as lost is replaced.
 *   interleaving  The slices are spread over the window among those of other frames, so that a
 *                 burst costs each frame only a few.
 *
 * On a link that is wider than the sending rate, the frame may leave in a burst (burst.c). Its
 * bytes then cross the link in a fraction of their send time, and only that must fit into the
 * window.
 *
 * With a fixed latency the whole window is used. With an elastic one, a longer window means more
 * delay on the screen, so the frame plans for a shorter one. The rest of the longest window is its
 * slack: time for which the receiver will still wait if the frame turns out to need it. */
#include "sender/core/state.h"

/* The part of the latency that is kept back as a safety margin. */
#define MARGIN_NS (4 * NS_PER_MS)

/* With elastic latency, a frame plans for at most this much send time, and at most as much again
 * for repair or interleaving, unless the least latency leaves more than that anyway. */
#define ELASTIC_MAX_PART_NS (250 * NS_PER_MS)
/* With elastic latency, the window has room for this many rounds of repair. */
#define ELASTIC_REPAIR_ROUNDS 3
/* Interleaving that adds delay must gain this share of the frame's bytes for each second that it
 * adds. That is about 0.3 dB for 100 ms. */
#define DELAY_COST_PER_S 0.5
/* A predictive codec's frames are often a quarter over their budget, and are of no use in part. So
 * their bursts are planned to take only this share of the window. */
#define PREDICTIVE_BURST_FILL 0.8
/* Persistent repair goes on for this long past a frame's window. After that, a key frame restores
 * the picture sooner than more repair would. */
#define PERSISTENCE_NS NS_PER_S

/* Returns the length of the window that `latency_ns` leaves. Until a receiver reports its decoding
 * time and the path's jitter, usual or assumed values stand in. */
static int64_t window_for(const struct sender *sender, const struct listener *listener,
                          int64_t latency_ns, int64_t interval_ns)
{
    const struct sender_config *config = &sender->config;
    int64_t decode_ns = decoder_usual_ns(&config->format);
    int64_t spread_ns = config->tuning.has_assume ? config->tuning.assume.jitter_ns : 0;
    if (listener) {
        decode_ns = listener->report.decode_ns;
        spread_ns = listener->report.spread_ns;
    }
    int64_t window_ns = latency_ns - sender->budget.encode_ns - decode_ns - MARGIN_NS;
    /* The spread of the path's delay, and our own lateness in sending, shorten the window, but only
     * down to one frame interval. Below that the frame would lose bytes, and not just depth of
     * interleaving. */
    int64_t spare_ns = MAX(window_ns - interval_ns, 0);
    window_ns -= MIN(spread_ns + sender->interleaver.overrun_ns, spare_ns);
    /* Even a latency that is too short for the hosts leaves some time for sending. */
    return MAX(window_ns, MIN(interval_ns, latency_ns) / 4);
}

/* Returns whether the settings and the link allow repair. A repair slice is one further row of the
 * frame's long Reed-Solomon codes. So the frame must use those codes with one row in each slice,
 * which rules out a set code rate and symbol errors. Repair also serves only a single receiver. */
static bool may_repair(const struct sender *sender, int64_t now_ns)
{
    const struct sender_config *config = &sender->config;
    const struct uep_policy *policy = &config->tuning.policy;
    return config->tuning.repair && !config->multicast && policy->codes == UEP_CODES_LONG &&
           !uep_has_set_rate(policy) && bond_receivers(&sender->bond, now_ns) == 1 &&
           (!config->salvage || expected_channel(sender, now_ns).ser <= 0);
}

/* A predictive codec's frame is worth repairing even when it is too late to be shown, because later
 * frames are decoded from it. */
bool schedule_is_persistent(const struct sender *sender, int64_t now_ns)
{
    return sender->config.codec->predictive && may_repair(sender, now_ns) &&
           sender_receiver_waits(sender, bond_listener(&sender->bond, now_ns));
}

int64_t schedule_frame(struct sender *sender, int64_t now_ns, int64_t interval_ns,
                       struct frame_order *order)
{
    const struct listener *listener = bond_listener(&sender->bond, now_ns);
    const struct listener *repair_listener =
        may_repair(sender, now_ns) && listener_is_heard(listener, now_ns) ? listener : NULL;

    /* The windows at the two ends of the latency's range, which are equal if it is fixed. */
    int64_t longest_ns =
        window_for(sender, listener, sender_latency_ns(sender, listener), interval_ns);
    int64_t shortest_ns = longest_ns;
    int64_t window_ns = longest_ns, longest_send_ns = longest_ns;
    if (sender_is_elastic(sender, listener)) {
        shortest_ns =
            window_for(sender, listener, sender->config.tuning.latency.least_ns, interval_ns);
        longest_send_ns = MIN(longest_ns, MAX(shortest_ns, ELASTIC_MAX_PART_NS));
        window_ns =
            CLAMP(MIN(interval_ns, longest_send_ns) + ELASTIC_MAX_PART_NS, shortest_ns, longest_ns);
    }
    sender->bursts.interval_ns = interval_ns;
    sender->bursts.window_ns = longest_send_ns;
    order->burst_factor = burst_update(sender, now_ns);
    order->in_burst = longest_send_ns < interval_ns && bond_best(&sender->bond)->pacer.lead_ns;
    order->burst_factor = order->in_burst ? order->burst_factor : 1;
    double fill = sender->config.codec->predictive ? PREDICTIVE_BURST_FILL : 1;
    longest_send_ns = (int64_t)(MAX(fill * order->burst_factor, 1) * (double)longest_send_ns);
    int64_t send_ns = MIN(interval_ns, longest_send_ns);
    int64_t crossing_ns = (int64_t)((double)send_ns / order->burst_factor);
    sender->scaling.longest_send_ns = longest_send_ns;

    repair_sample(&sender->repair, &sender->interleaver, &sender->bond.total);
    order->channel.repaired =
        repair_plan(&sender->repair, repair_listener, send_ns, window_ns - crossing_ns);
    order->repair_first = sender->repair.active;
    if (order->repair_first && sender_is_elastic(sender, listener))
        window_ns = CLAMP(crossing_ns + ELASTIC_REPAIR_ROUNDS * repair_round_ns(listener),
                          shortest_ns, window_ns);

    order->start_ns = order->capture_ns + sender->budget.encode_ns;
    order->end_ns = order->start_ns + window_ns;
    order->overtime_ns = order->slack_ns = longest_ns - window_ns;
    order->persistent =
        sender->announcer.header.persistent || (order->repair_first && order->slack_ns);
    /* After a burst the link is idle, so a repair costs little, and may be in time even though the
     * frame cannot rely on it. It has that chance only if the receiver reports a loss at once. */
    sender->repair.offered =
        order->repair_first || (order->in_burst && repair_listener &&
                                (order->persistent || repair_listener->round_trip_ns < window_ns));
    order->repairable = sender->repair.offered || order->persistent;
    if (sender->announcer.header.persistent)
        order->overtime_ns = MAX(order->overtime_ns, PERSISTENCE_NS);

    /* The depth of interleaving is counted in send times. Depth within the shortest window adds no
     * delay, so only what lies beyond it has a cost. */
    order->geometry.max_depth =
        order->repair_first || order->in_burst ? 1 : (double)window_ns / (double)send_ns;
    order->geometry.free_depth = (double)shortest_ns / (double)send_ns;
    order->geometry.depth_cost = DELAY_COST_PER_S * (double)send_ns / NS_PER_S;
    return send_ns;
}
