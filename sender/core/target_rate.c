/* Sets the sending rate from what the receivers report, and from their silence. */
#include "sender/core/state.h"

/* Of the last known capacity, once reports have stopped: the link may have narrowed unseen. */
#define CAUTIOUS_SHARE 0.5
/* How far a frame may leave ahead of the rate, where latency is elastic: on a link that carries the
 * ceiling, and on one that sets the pace. It stays inside the shortest router queues, 50 ms, unless
 * a rival fills them. A policer would drop such bursts, so loss shrinks it. */
#define CREDIT_NS (28 * NS_PER_MS)
#define NARROW_CREDIT_NS (10 * NS_PER_MS)
#define CREDIT_MAX_LOSS 0.05

void target_rate_update(struct sender *sender, int64_t now_ns)
{
    const struct sender_tuning *tuning = &sender->config.tuning;
    struct pacer *pacer = &sender->pacer;
    const struct listener *listener = receivers_worst(&sender->receivers, now_ns);
    double rate_bps = tuning->bitrate_bps, capacity_bps = rate_bps;
    if (!tuning->fixed_rate && listener) {
        capacity_bps = sender->heard_bps =
            receivers_capacity_bps(&sender->receivers, now_ns, pacer);
        rate_bps = receivers_rate_bps(&sender->receivers, now_ns, pacer);
    } else if (!tuning->fixed_rate) {
        /* A link that has never answered is one-way, and the ceiling is all that is known of it. */
        if (sender->heard_bps > 0)
            rate_bps = CAUTIOUS_SHARE * sender->heard_bps;
        if (tuning->has_assume && tuning->assume.rate_bps > 0)
            rate_bps = MIN(rate_bps, tuning->assume.rate_bps);
        capacity_bps = rate_bps;
    }
    double floor_bps = congestion_floor_bps(tuning->bitrate_bps);
    rate_bps = CLAMP(rate_bps, floor_bps, tuning->bitrate_bps);
    sender->capacity_bps = CLAMP(capacity_bps, floor_bps, tuning->bitrate_bps);

    if (!tuning->fixed_rate)
        pacer_pause(pacer, receivers_pause_until_ns(&sender->receivers, now_ns, capacity_bps));
    bool may_burst = sender_is_elastic(sender, listener) && !listener->rate.draining &&
                     !listener->rate.rivalry_ns;
    double credit_ns = capacity_bps < tuning->bitrate_bps ? NARROW_CREDIT_NS : CREDIT_NS;
    pacer->credit_ns =
        may_burst
            ? (int64_t)(credit_ns * MAX(1 - listener->report.channel.loss / CREDIT_MAX_LOSS, 0))
            : 0;
    pacer->rate_bps = rate_bps;
}
