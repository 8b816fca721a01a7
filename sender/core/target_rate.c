/* Sets each path's capacity, rate and burst credit, and then has the paths chosen. While a receiver
 * reports, the rate comes from congestion control. Otherwise it is a cautious guess, or the ceiling
 * if the path has never had a report. */
#include "sender/core/state.h"
#include "sender/link/path_choice.h"

/* Once reports have stopped, the link is most likely out in both directions, and whatever we send
 * waits in a modem. So for this long we send only this share of the last known capacity. */
#define OUTAGE_NS (10 * NS_PER_S)
#define OUTAGE_SHARE 0.05
/* After that, or at once if --assume is given, only the return path is taken to have failed. We
 * then send this share, because the link may have narrowed without our knowing. */
#define CAUTIOUS_SHARE 0.5
/* With elastic latency, a frame may leave this far ahead of the rate. The first value is for a link
 * that carries the ceiling, and the second for a narrower one. Such a burst fits into the shortest
 * router queues, which hold 50 ms. */
#define CREDIT_NS (28 * NS_PER_MS)
#define NARROW_CREDIT_NS (10 * NS_PER_MS)
/* The credit shrinks as loss rises, and is gone at this share of loss, because a policer would drop
 * the bursts. */
#define CREDIT_MAX_LOSS 0.05

/* The delays of the paths in use may differ by this share of the latency. */
#define SKEW_SHARE 0.5
/* A viewer takes a longer wait than this for a freeze. */
#define FREEZE_NS (200 * NS_PER_MS)

static void set_rate(struct sender *sender, struct path *path, int64_t now_ns)
{
    const struct sender_tuning *tuning = &sender->config.tuning;
    const struct receivers *receivers = &path->receivers;
    const struct listener *listener = receivers_worst(receivers, now_ns);
    struct pacer *pacer = &path->pacer;
    double ceiling_bps = pacer->ceiling_bps = path->config.cap_bps > 0
                                                  ? MIN(path->config.cap_bps, tuning->bitrate_bps)
                                                  : tuning->bitrate_bps;
    double rate_bps = ceiling_bps, capacity_bps = rate_bps;

    if (!tuning->fixed_rate && listener) {
        capacity_bps = path->heard_bps = receivers_capacity_bps(receivers, now_ns, pacer);
        rate_bps = receivers_rate_bps(receivers, now_ns, pacer);
    } else if (!tuning->fixed_rate) {
        /* A path that has never had a report is taken to be one-way, and keeps to the ceiling or to
         * the rate in --assume. */
        if (path->heard_bps > 0)
            rate_bps = CAUTIOUS_SHARE * path->heard_bps;
        if (tuning->has_assume && tuning->assume.rate_bps > 0)
            rate_bps = MIN(rate_bps, tuning->assume.rate_bps);
        capacity_bps = rate_bps;
        if (path->reporter && !tuning->has_assume && !sender->config.multicast &&
            now_ns - path->reporter->heard_ns < OUTAGE_NS)
            rate_bps = OUTAGE_SHARE * path->heard_bps;
    }
    double floor_bps = congestion_floor_bps(ceiling_bps);
    path->capacity_bps = CLAMP(capacity_bps, floor_bps, ceiling_bps);
    pacer->rate_bps = CLAMP(rate_bps, floor_bps, ceiling_bps);
    if (!tuning->fixed_rate)
        pacer_pause(pacer, receivers_pause_until_ns(receivers, now_ns, capacity_bps));

    /* There are no bursts while a queue drains, or while a competing flow may have filled it. Nor
     * are there any if the side link carries data, which would have to wait behind them. */
    bool may_burst = sender_is_elastic(sender, listener) &&
                     congestion_allows_bursts(&listener->congestion) &&
                     !side_has_data(sender->config.side);
    double credit_ns = capacity_bps < ceiling_bps ? NARROW_CREDIT_NS : CREDIT_NS;
    double credit_share =
        may_burst ? MAX(1 - listener->report.channel.loss / CREDIT_MAX_LOSS, 0) : 0;
    pacer_set_credit(pacer, (int64_t)(credit_share * credit_ns));
}

/* Paths whose queues stand at the same time may share one bottleneck. When one pauses to test its
 * queue, all of them pause. Otherwise each would take the others' traffic for a competing flow. */
static void pause_together(struct bond *bond, int64_t now_ns)
{
    struct path *path;
    int64_t until_ns = now_ns;
    FOR_EACH_PATH (path, bond)
        if (path->used && path->reporter)
            until_ns = MAX(until_ns, congestion_pause_until_ns(&path->reporter->congestion));
    FOR_EACH_PATH (path, bond)
        if (until_ns > now_ns && path->used && path->reporter &&
            congestion_is_draining(&path->reporter->congestion))
            pacer_pause(&path->pacer, until_ns);
}

void target_rate_update(struct sender *sender, int64_t now_ns)
{
    struct bond *bond = &sender->bond;
    struct path *path;
    bond->total.rate_bps = bond->total.ceiling_bps = sender->config.tuning.bitrate_bps;
    FOR_EACH_PATH (path, bond)
        set_rate(sender, path, now_ns);
    const struct listener *listener = bond_listener(bond, now_ns);
    int64_t latency_ns = sender_latency_ns(sender, listener);
    paths_choose(bond, now_ns,
                 &(struct path_needs){.frame_ns = video_duration_ns(&sender->config.format, 1),
                                      .max_skew_ns = (int64_t)(SKEW_SHARE * (double)latency_ns),
                                      .late_ns = sender_is_elastic(sender, listener)
                                                     ? FREEZE_NS
                                                     : MAX(latency_ns, FREEZE_NS),
                                      .free_delay_ns = sender->long_latency.free_delay_ns,
                                      .least_bps = budget_least_bps(sender)});
    const struct pacer *best = &bond_best(bond)->pacer;
    pacer_set_credit(&bond->total, best->credit_ns - best->lead_ns);
    if (bond_is_multipath(bond) && !sender->config.tuning.fixed_rate)
        pause_together(bond, now_ns);

    /* Without reports the ranking means nothing, so each path is held to its share of
     * the ceiling. */
    FOR_EACH_PATH (path, bond)
        if (bond_is_multipath(bond) && path->used && !bond_receivers(bond, now_ns))
            path->pacer.rate_bps = MIN(path->pacer.rate_bps, path->share * bond->total.ceiling_bps);
    burst_update(sender, now_ns);
}
