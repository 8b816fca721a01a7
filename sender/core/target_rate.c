/* Sets the sending rate from what the receivers report, and from their silence. */
#include "sender/core/state.h"

#include <math.h>

/* Reports that stop may mean a link that has stalled, with all that we send piling up in it. So
 * beyond a few missing reports the rate halves at this interval, until the silence has lasted long
 * enough to be the return path's. */
#define HALVING_NS (60 * NS_PER_MS)
#define STALLED_SHARE 0.1
#define CAUTIOUS_SHARE 0.5
#define MISSING_REPORTS 4
#define MISSING_BURSTS 6 /* fewer than one burst in 400 is so many times the mean */

static double stall_factor(const struct listener *listener, int64_t now_ns)
{
    /* A lossy or bursty path loses several reports in a row without stalling. */
    const struct uep_channel *channel = &listener->report.channel;
    double reports =
        MISSING_REPORTS + MIN(60 * MAX(channel->loss, listener->return_loss), MISSING_BURSTS) *
                              MAX(channel->burst, 1);
    int64_t gap_ns = MAX(listener->gap_ns,
                         report_interval_for(listener->report.arrival_bps, REPORT_USUAL_BYTES));
    double overdue_ns = (double)(now_ns - listener->heard_ns) - reports * (double)gap_ns;
    return overdue_ns > 0 ? MAX(exp2(-overdue_ns / HALVING_NS), STALLED_SHARE) : 1;
}

void target_rate_update(struct sender *sender, int64_t now_ns)
{
    const struct sender_tuning *tuning = &sender->config.tuning;
    const struct listener *listener = receivers_worst(&sender->receivers, now_ns);
    double rate_bps = tuning->bitrate_bps;
    if (!tuning->fixed_rate && listener) {
        rate_bps = sender->heard_bps = receivers_rate_bps(&sender->receivers, now_ns);
        rate_bps *= sender->config.multicast ? 1 : stall_factor(listener, now_ns);
    } else if (!tuning->fixed_rate) {
        /* A link that has never answered is one-way, and the ceiling is all that is known of it. */
        if (sender->heard_bps > 0)
            rate_bps = CAUTIOUS_SHARE * sender->heard_bps;
        if (tuning->has_assume && tuning->assume.rate_bps > 0)
            rate_bps = MIN(rate_bps, tuning->assume.rate_bps);
    }
    rate_bps = CLAMP(rate_bps, congestion_floor_bps(tuning->bitrate_bps), tuning->bitrate_bps);

    bool cut = rate_bps < 0.9 * sender->pacer.rate_bps;
    sender->pacer.rate_bps = rate_bps;
    if (cut)
        interleaver_shed(&sender->interleaver, now_ns, rate_bps);
}
