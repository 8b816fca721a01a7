/* What a long, fixed latency changes in a frame's order. A frame that relies on repair needs only
 * a part of its window. The rest is its spare time, which goes to a smoother rate (smoothing.h), to
 * an encoder that holds its quality steady, to repair in place of parity, and to slower paths. */
#include "sender/core/state.h"

#include <math.h>

/* The time for this many rounds of repair is not spare. */
#define RESERVED_ROUNDS 2
/* The frames that wait may fill half of the interleaver. The rest await their reports. */
#define MAX_WAITING_FRAMES (INTERLEAVER_FRAMES / 2)
/* The choice of paths overlooks a delay of up to this share of the spare time. */
#define FREE_DELAY_SHARE 0.25
/* The encoder may borrow this share of the spare time that the wait leaves. */
#define LOAN_SHARE 0.1

/* While reports are silent, frames are protected as on a one-way link. The reports may be back
 * within a frame's window, so it is kept repairable as well. */
static void expect_reports(struct sender *sender, int64_t now_ns, struct frame_order *order)
{
    const struct listener *listener = bond_listener(&sender->bond, now_ns);
    struct long_latency *state = &sender->long_latency;
    if (listener && listener_is_heard(listener, now_ns))
        state->had_repair = order->repair_first && !sender_is_elastic(sender, listener) &&
                            order->end_ns - order->start_ns > listener_quiet_ns(listener);
    else
        order->repairable |= state->had_repair && sender->config.tuning.repair &&
                             order->policy.codes == UEP_CODES_LONG &&
                             !uep_has_set_rate(&order->policy) && order->channel.ser <= 0;
}

/* An elastic latency would grow with a wait, and an interleaved frame needs all of its window. A
 * progressive frame is predicted from the newest one that has arrived, so a wait would age the
 * references, which costs more than a smoother rate gains. */
static bool may_wait(const struct sender *sender, const struct listener *listener,
                     const struct frame_order *order)
{
    return order->repair_first && !sender->config.copy && !sender_is_elastic(sender, listener) &&
           !sender->long_latency.awaits_references;
}

double long_latency_plan(struct sender *sender, int64_t now_ns, struct frame_order *order,
                         int64_t send_ns)
{
    const struct listener *listener = bond_listener(&sender->bond, now_ns);
    struct long_latency *state = &sender->long_latency;
    expect_reports(sender, now_ns, order);
    int64_t spare_ns = may_wait(sender, listener, order)
                           ? order->end_ns - order->start_ns - send_ns -
                                 RESERVED_ROUNDS * repair_round_ns(listener)
                           : 0;
    if (spare_ns <= 0) {
        state->smoothing.rate_bps = 0;
        state->free_delay_ns = 0;
        return 0;
    }
    /* The window leaves out the spread of the path's delay. A large spread comes from our own
     * queue, which the frame's wait counts already, so it is given back. */
    int64_t returned_ns = MIN(listener->report.spread_ns, spare_ns);
    order->end_ns += returned_ns;
    spare_ns = MIN(spare_ns + returned_ns, MAX_WAITING_FRAMES * send_ns);
    state->free_delay_ns = (int64_t)(FREE_DELAY_SHARE * (double)spare_ns);
    return (double)spare_ns;
}

double long_latency_share(struct sender *sender, int64_t now_ns, struct frame_order *order,
                          const struct smoothing_input *input)
{
    double left_ns = MAX(input->spare_ns - input->wait_ns, 0);
    order->loan_frames = LOAN_SHARE * left_ns / input->interval_ns;
    /* Each further round that fits is taken to save half of the frames that the others miss. */
    double rounds = left_ns / (double)repair_round_ns(bond_listener(&sender->bond, now_ns));
    order->channel.repaired = 1 - (1 - order->channel.repaired) * exp2(-rounds);
    return (1 - input->repair_share) * smoothing_next_bps(&sender->long_latency.smoothing, input) /
           input->sending_bps;
}
