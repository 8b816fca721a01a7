/* Lets frames leave at the link's rate, where the link is wider than the rate that we may keep up.
 * The ceiling is a limit on each second, so a frame can spend its whole share of that in a few
 * milliseconds. It then keeps its bytes under a short latency, and is shown sooner under an elastic
 * one.
 *
 * The width is measured (width.h) while a single receiver reports. Otherwise it is known only if
 * the user has stated it, in --assume or by a card's MCS. */
#include "sender/core/state.h"

#include <math.h>

/* A pacer may run ahead of its rate by this many times a frame's bytes, because the frames of a
 * predictive codec scatter about their budget. */
#define LEAD_FRAMES 1.5
/* Each second must leave room for one lead, so a lead of 50 ms costs 5 % of the rate, or 0.3 dB.
 * Where a burst only shortens the delay, the lead and the pacer's usual credit together are no
 * longer than this. */
#define MAX_ELASTIC_LEAD_NS (42 * NS_PER_MS)
/* A copy has no budget that a lead would take from, and its key frames are several times the usual
 * size. It may run ahead by what the link carries in the first of these times, up to the second. */
#define COPY_BURST_NS (15 * NS_PER_MS)
#define MAX_COPY_LEAD_NS (150 * NS_PER_MS)
/* With elastic latency, a path counts as wide from this many times its rate. That is more than the
 * width's first limit, so the path has carried several bursts without loss. */
#define WIDE_FACTOR 2.5

/* Returns the width that the user has stated for the path, or 0. */
static double stated_bps(const struct sender *sender, const struct path *path)
{
    const struct sender_tuning *tuning = &sender->config.tuning;
    double assumed_bps = tuning->has_assume ? tuning->assume.rate_bps : 0;
    double card_bps = path->config.link_bps;
    return assumed_bps > 0 && card_bps > 0 ? MIN(assumed_bps, card_bps)
                                           : MAX(assumed_bps, card_bps);
}

bool burst_is_measured(const struct sender *sender, const struct path *path, int64_t now_ns)
{
    return !sender->config.multicast && receivers_count(&path->receivers, now_ns) == 1;
}

/* Returns how far ahead of its rate a path may run, beyond the credit that it has anyway.
 * `factor` is its width divided by that rate. */
static int64_t lead_for(const struct sender *sender, double factor, int64_t credit_ns)
{
    const struct bursts *bursts = &sender->bursts;
    double interval_ns = (double)bursts->interval_ns;
    double lead_ns = 0;
    if (bursts->window_ns < bursts->interval_ns)
        lead_ns = LEAD_FRAMES * MIN(interval_ns, factor * (double)bursts->window_ns);
    else if (credit_ns && factor >= WIDE_FACTOR)
        lead_ns = sender->config.copy ? MIN(factor * COPY_BURST_NS, MAX_COPY_LEAD_NS)
                                      : MIN(LEAD_FRAMES * interval_ns, MAX_ELASTIC_LEAD_NS);
    return MAX((int64_t)lead_ns - credit_ns, 0);
}

/* Sets the path's pacer, and returns how many times faster than its rate a frame will arrive. */
static double set_pacer(struct sender *sender, struct path *path, int64_t now_ns)
{
    struct pacer *pacer = &path->pacer;
    double arrival_bps = stated_bps(sender, path), peak_bps = arrival_bps;
    if (burst_is_measured(sender, path, now_ns)) {
        const struct width *width = &sender->bursts.width[path - sender->bond.path];
        const struct listener *listener = receivers_worst(&path->receivers, now_ns);
        bool has_room =
            sender->config.tuning.fixed_rate || congestion_allows_bursts(&listener->congestion);
        arrival_bps = width_bps(width);
        peak_bps = has_room ? width_peak_bps(width, pacer->rate_bps) : 0;
    }
    bool faster = peak_bps > pacer->rate_bps;
    double factor = faster ? MAX(arrival_bps / pacer->rate_bps, 1) : 1;
    int64_t credit_ns = pacer->credit_ns - pacer->lead_ns;
    pacer_set_lead(pacer, faster ? lead_for(sender, factor, credit_ns) : 0, peak_bps);
    return pacer->lead_ns ? factor : 1;
}

double burst_update(struct sender *sender, int64_t now_ns)
{
    struct bond *bond = &sender->bond;
    struct path *path;
    double least_factor = INFINITY;
    FOR_EACH_PATH (path, bond) {
        double factor = set_pacer(sender, path, now_ns);
        least_factor = path->used ? MIN(least_factor, factor) : least_factor;
    }
    pacer_set_lead(&bond->total, bond_best(bond)->pacer.lead_ns, INFINITY);
    return isinf(least_factor) ? 1 : least_factor;
}
