#include "sender/link/congestion.h"

#include <math.h>

#define THRESHOLD_NS (12 * NS_PER_MS)
/* A queue as reported is drained over this plus a round trip. */
#define DRAIN_NS (200 * NS_PER_MS)
#define PREDICTED_DRAIN_NS (100 * NS_PER_MS)
#define BURSTY_NS (50 * NS_PER_MS) /* the queue tolerated on the most volatile link */
#define BURSTY_SPAN_S 0.5          /* over which its capacity is measured */
#define DEEPEST_CUT 0.08
#define DOUBT_PER_ROUND 0.05
#define PRESSING_SHARE 0.2
#define OVERFLOW_RATIO 1.05
#define RESUME_SHARE 0.96
/* Around this rate, growth is by a fixed amount, so the smaller of two senders gains on the larger.
 */
#define REFERENCE_BPS 3e6
#define MAX_GROWTH 1.6 /* a second, times the round trip's brake */

double congestion_floor_bps(double ceiling_bps)
{
    return MIN(ceiling_bps, CLAMP(ceiling_bps / 100, 48e3, 150e3));
}

void congestion_init(struct congestion *control, int64_t now_ns, double rate_bps)
{
    *control = (struct congestion){.rate_bps = rate_bps,
                                   .capacity_bps = rate_bps,
                                   .path_ns = 10 * NS_PER_S,
                                   .updated_ns = now_ns,
                                   .relieved_ns = now_ns};
}

static const struct delivery_totals *mark_back(const struct congestion *control, unsigned back)
{
    return &control->mark[(control->marks - 1 - back) % RATE_MARKS];
}

/* The shortest recent span that lasts `seconds` and holds enough packets to measure. */
static struct delivery recent_span(const struct congestion *control, double seconds, double loss)
{
    struct delivery span = {0};
    for (unsigned back = 1; back < MIN(control->marks, RATE_MARKS); back++) {
        span = delivery_between(mark_back(control, back), mark_back(control, 0));
        if (span.seconds >= seconds && span.packets * (1 - span.loss) >= 5 + 40 * loss)
            break;
    }
    return span;
}

/* While a queue stands, packets leave it at the link's capacity, those that the radio then loses
 * included. What was offered measures that exactly, unless the queue overflowed; what was delivered
 * bounds it, give or take the radio's own loss. */
static double carried_bps(const struct delivery *span, const struct uep_channel *radio)
{
    double loss = MIN(radio->loss, 0.6), clumping = MAX(2 * radio->burst * (1 - loss) - 1, 1);
    double doubt = sqrt(loss * clumping / (span->packets * (1 - loss)));
    return MAX(MIN(span->offered_bps, span->delivered_bps / (1 - loss) * (1 + MIN(doubt, 0.3))), 1);
}

static void back_off(struct congestion *control, int64_t now_ns, const struct report *report,
                     const struct pacer *pacer, int64_t round_trip_ns)
{
    /* A sudden queue means that the link has just changed, and older arrivals would mislead. But
     * where the link sends in bursts, a short span catches only a burst or a gap. */
    double seconds = (control->congested ? 0.06 : 0.015) + BURSTY_SPAN_S * control->volatility;
    struct delivery span = recent_span(control, seconds, report->channel.loss);
    double carried = carried_bps(&span, &report->channel), queue_ns = (double)report->queue_ns;

    /* A narrow link reports its mean queue, which lingers after the link has begun to idle. What
     * arrives while that falls shows our own cut, not a lower capacity. */
    if (control->congested && report->queue_ns < control->queue_ns &&
        control->capacity_bps < REPORT_COARSE_BPS && span.loss <= report->channel.loss + 0.01)
        carried = MAX(carried, control->capacity_bps);
    control->queue_ns = report->queue_ns;

    /* The report is a round trip old. Unless the queue overflows, it has since gained what was sent
     * and lost what the link carried. */
    const struct delivery_totals *mark = mark_back(control, 0);
    double now_queued_ns = 8.0 * NS_PER_S * (double)(pacer->bytes - mark->sent_bytes) / carried -
                           (double)(now_ns - mark->sent_ns - report->queue_ns);
    bool overflows = span.offered_bps > OVERFLOW_RATIO * carried;
    queue_ns = overflows ? MIN(queue_ns, now_queued_ns) : now_queued_ns;

    /* A queue that outlasts the cut shows that its own drops were taken for the radio's. */
    if (!control->congested)
        control->relieved_ns = now_ns;
    double rounds = (double)(now_ns - control->relieved_ns) / (double)(DRAIN_NS + round_trip_ns);
    if (report->channel.loss > 0.01)
        carried *= MAX(1 - DOUBT_PER_ROUND * rounds, 0.6);
    control->capacity_bps = carried;
    /* The cut stands until the next report, however soon the queue is gone. */
    int64_t lasts_ns = report_interval_for(report->arrival_bps, REPORT_USUAL_BYTES);
    int64_t drain_ns =
        overflows ? DRAIN_NS + round_trip_ns
                  : MAX(PREDICTED_DRAIN_NS,
                        (int64_t)(1.5 * MAX(1 - 3 * control->volatility, 0) * (double)lasts_ns));
    double drain = MAX(queue_ns, 0) / (double)drain_ns;
    control->rate_bps = carried * MAX(RESUME_SHARE - drain, DEEPEST_CUT);
    control->congested = true;
}

/* Whether enough was being sent to cause a queue. Before the first frame, or while the input has
 * stalled, what arrives says nothing of capacity. */
static bool pressing(const struct congestion *control)
{
    if (control->marks < 2)
        return false;
    const struct delivery_totals *from = mark_back(control, (unsigned)MIN(control->marks - 1, 3)),
                                 *to = mark_back(control, 0);
    double sent_bps = 8.0 * NS_PER_S * (double)(to->sent_bytes - from->sent_bytes) /
                      (double)MAX(to->sent_ns - from->sent_ns, 1);
    return control->congested || sent_bps > PRESSING_SHARE * control->rate_bps;
}

/* Slowly near the capacity last seen, then ever faster, as CUBIC does: the link may have grown. */
static void probe(struct congestion *control, int64_t now_ns, int64_t round_trip_ns)
{
    if (control->congested) {
        control->congested = false;
        control->relieved_ns = now_ns;
        double change = control->former_bps > 0
                            ? fabs(log(MAX(control->capacity_bps, 1) / control->former_bps))
                            : 0;
        control->volatility += (CLAMP(2 * change - 0.25, 0, 1) - control->volatility) / 5;
        control->former_bps = MAX(control->capacity_bps, 1);
        control->rate_bps = RESUME_SHARE * control->capacity_bps;
    }
    double brake = 1 / (1 + (double)round_trip_ns / (0.25 * NS_PER_S));
    double calm_s =
        brake * (double)(now_ns - control->relieved_ns) / (double)(NS_PER_S + 2 * round_trip_ns);
    double step_s = (double)MIN(now_ns - control->updated_ns, 250 * NS_PER_MS) / NS_PER_S;
    double favour = CLAMP(REFERENCE_BPS / control->rate_bps, 0.4, 4);
    double growth = MIN(
        brake * favour * 0.09 + control->volatility + 0.3 * calm_s * calm_s * calm_s, MAX_GROWTH);
    control->rate_bps *= 1 + brake * growth * step_s;
}

void congestion_update(struct congestion *control, int64_t now_ns, const struct report *report,
                       uint64_t highest, int64_t round_trip_ns, const struct pacer *pacer,
                       unsigned header_bytes)
{
    if (control->marks && highest <= mark_back(control, 0)->counter)
        return;
    const struct sent_packet *next = pacer_find(pacer, highest + 1);
    struct delivery_totals *mark = &control->mark[control->marks++ % RATE_MARKS];
    *mark = (struct delivery_totals){pacer_find(pacer, highest)->time_ns,
                                     report->arrival_us,
                                     highest,
                                     next ? next->bytes_before : pacer->bytes,
                                     report->packets,
                                     report->bytes + header_bytes * report->packets};

    round_trip_ns = control->path_ns =
        MIN(round_trip_ns, control->path_ns + (now_ns - control->updated_ns) / 50);

    /* Jitter lifts even the least delay of a report, and a link that sends in bursts always holds a
     * few packets. Neither means that the rate is too high. */
    int64_t excess_ns =
        report->queue_ns - report->reorder_ns / 4 - (int64_t)(control->volatility * BURSTY_NS);
    if (excess_ns > (control->congested ? THRESHOLD_NS / 2 : THRESHOLD_NS) && pressing(control)) {
        back_off(control, now_ns, report, pacer, round_trip_ns);
    } else if (control->congested || control->policer.state == POLICER_WATCHING) {
        probe(control, now_ns, round_trip_ns);
    }
    if (control->congested || control->marks == 1)
        policer_reset_watch(&control->policer, mark);
    control->rate_bps =
        CLAMP(control->rate_bps, congestion_floor_bps(pacer->ceiling_bps), pacer->ceiling_bps);
    if (!control->congested)
        control->policed_bps = policer_update(&control->policer, now_ns, mark, &report->channel,
                                              pacer->counter, pacer->ceiling_bps);
    control->updated_ns = now_ns;
}

double congestion_allowed_bps(const struct congestion *control)
{
    return control->policed_bps > 0 ? MIN(control->rate_bps, control->policed_bps)
                                    : control->rate_bps;
}
