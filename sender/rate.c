#include "sender/rate.h"

#include <math.h>

#define THRESHOLD_NS (12 * NS_PER_MS)
#define DRAIN_NS (200 * NS_PER_MS) /* a queue is drained over this plus two round trips */
#define DEEPEST_CUT 0.08
#define RESUME_SHARE 0.96
/* Growth is by a share of this rate to the power 0.7 times the link's own to the 0.3, so that the
 * smaller of two senders gains on the larger. */
#define REFERENCE_BPS 3e6
#define MAX_GROWTH 1.2 /* a second, times the round trip's brake */

double rate_floor_bps(double ceiling_bps)
{
    return MIN(ceiling_bps, CLAMP(ceiling_bps / 100, 48e3, 150e3));
}

void rate_init(struct rate_control *control, int64_t now_ns, double rate_bps)
{
    *control = (struct rate_control){
        .rate_bps = rate_bps, .capacity_bps = rate_bps, .updated_ns = now_ns, .relieved_ns = now_ns};
}

static const struct link_mark *mark_back(const struct rate_control *control, unsigned back)
{
    return &control->mark[(control->marks - 1 - back) % RATE_MARKS];
}

/* While a queue stands, packets leave it at the link's capacity, those that the radio then loses
 * included. What was offered measures that exactly, unless the queue overflowed; what was delivered
 * bounds it, give or take the radio's own loss. */
static double carried_bps(const struct rate_control *control, const struct report *report, double seconds)
{
    const struct uep_channel *radio = &report->channel;
    struct link_span span = {0};
    for (unsigned back = 1; back < MIN(control->marks, RATE_MARKS); back++) {
        span = link_between(mark_back(control, back), mark_back(control, 0));
        if (span.seconds >= seconds && span.packets * (1 - span.loss) >= 5 + 40 * radio->loss)
            break;
    }
    if (span.packets <= 0)
        return control->rate_bps;
    double loss = MIN(radio->loss, 0.6), clumping = MAX(2 * radio->burst * (1 - loss) - 1, 1);
    double doubt = sqrt(loss * clumping / (span.packets * (1 - loss)));
    return MIN(span.offered_bps, span.delivered_bps / (1 - loss) * (1 + MIN(doubt, 0.3)));
}

static void back_off(struct rate_control *control, const struct report *report, int64_t excess_ns,
                     int64_t round_trip_ns)
{
    /* A sudden queue means that the link has just changed, and older arrivals would mislead. */
    double carried = carried_bps(control, report, control->congested ? 0.06 : 0.015);
    double drain = (double)excess_ns / (double)(DRAIN_NS + 2 * round_trip_ns);
    control->capacity_bps = carried;
    control->rate_bps = MIN(carried * MAX(RESUME_SHARE - drain, DEEPEST_CUT),
                            control->congested ? 1.5 * control->rate_bps : control->rate_bps);
    control->congested = true;
}

/* Slowly near the capacity last seen, then ever faster, as CUBIC does: the link may have grown. */
static void probe(struct rate_control *control, int64_t now_ns, int64_t round_trip_ns)
{
    if (control->congested) {
        control->congested = false;
        control->relieved_ns = now_ns;
        control->rate_bps = RESUME_SHARE * control->capacity_bps;
    }
    double brake = 1 / (1 + (double)round_trip_ns / (0.25 * NS_PER_S));
    double calm_s = brake * (double)(now_ns - control->relieved_ns) / NS_PER_S;
    double step_s = (double)MIN(now_ns - control->updated_ns, 250 * NS_PER_MS) / NS_PER_S;
    double favour = CLAMP(pow(REFERENCE_BPS / control->rate_bps, 0.7), 0.4, 2.5);
    double growth = MIN(favour * 0.08 + 0.3 * calm_s * calm_s * calm_s, MAX_GROWTH);
    control->rate_bps *= 1 + brake * growth * step_s;
}

void rate_update(struct rate_control *control, int64_t now_ns, const struct report *report,
                 uint64_t highest, int64_t round_trip_ns, const struct pacer *pacer, unsigned header_bytes)
{
    if (control->marks && highest <= mark_back(control, 0)->counter)
        return;
    const struct sent_packet *next = pacer_find(pacer, highest + 1);
    struct link_mark *mark = &control->mark[control->marks++ % RATE_MARKS];
    *mark = (struct link_mark){report->arrival_us, highest, next ? next->bytes_before : pacer->bytes,
                               report->packets, report->bytes + header_bytes * report->packets};

    /* A large packet takes longer than the small one that set the base delay, and reordering lifts
     * even the least delay of a report. Neither is a queue. */
    double slowest_bps = MAX(control->rate_bps, control->capacity_bps);
    int64_t own_ns = (int64_t)(8.0 * NS_PER_S * pacer->usual_bytes / slowest_bps) + report->reorder_ns / 2;
    int64_t excess_ns = report->queue_ns - own_ns;
    if (excess_ns > (control->congested ? THRESHOLD_NS / 2 : THRESHOLD_NS)) {
        back_off(control, report, excess_ns, round_trip_ns);
    } else {
        probe(control, now_ns, round_trip_ns);
    }
    if (control->congested || control->marks == 1)
        policer_reset_watch(&control->policer, mark);
    control->rate_bps = CLAMP(control->rate_bps, rate_floor_bps(pacer->ceiling_bps), pacer->ceiling_bps);
    if (!control->congested)
        control->policed_bps = policer_update(&control->policer, now_ns, mark, &report->channel, pacer->counter, pacer->ceiling_bps);
    control->updated_ns = now_ns;
}

double rate_allowed_bps(const struct rate_control *control)
{
    return control->policed_bps > 0 ? MIN(control->rate_bps, control->policed_bps) : control->rate_bps;
}
