/* Delay-based congestion control. congestion.h defines the terms, and congestion_constants.def
 * holds the constants that were found by search.
 *
 * The sending rate is
 *
 *     capacity / (1 + excess queue / drain_ns),
 *
 * where the excess queue is the time that the link needs to clear our queued bytes, beyond a small
 * allowance. This acts like a congestion window (as in SCReAM, RFC 8298) with a soft edge. If the
 * link stalls, our queued bytes grow and the rate falls at once, while the capacity stays as it is.
 *
 * Each report with a new packet in it updates the delay measurements, then the state, and then the
 * capacity as that state has it:
 *
 *   Growing    No queue stands. If we are using the capacity, it grows, and ever faster while no
 *              queue appears. Loss does not lower it, since loss without delay is taken for radio
 *              loss. A policer is the one exception, and policer.h looks for that.
 *   Draining   The standing queue exceeds the tolerance, so the link is busy and the rate at which
 *              it delivers is its capacity. The estimate follows that rate, and we send a little
 *              under it until the queue has gone. A queue that lasts is tested (queue_test.h). If
 *              it is not ours, it becomes part of the base, and the capacity is restored.
 *   Competing  That has happened twice in a short time, so another flow is filling the queue. Loss
 *              lowers the capacity, as in TCP, and delay does not. Each further test raises the
 *              capacity, until about half of the queue is ours.
 *
 * In any state, a mark by ECN cuts the capacity, at most once in a round trip. */
#include "sender/link/congestion.h"

#include "common/base/util.h"

#include <math.h>

/* The floor of the rate is the ceiling divided by this, but within these bounds. */
#define FLOOR_DIVISOR 100
#define MIN_FLOOR_BPS 48e3
#define MAX_FLOOR_BPS 150e3

/* A transit that is impossible by more than this shows that a clock has jumped. It is more than
 * any two clocks drift apart in an outage of three minutes. */
#define CLOCK_STEP_NS (100 * NS_PER_MS)

/* So long a time between two samples is an outage, whose loss is not a policer's. */
#define OUTAGE_STEP_NS (600 * NS_PER_MS)

/* A first measurement may have been a stall, so growth goes on from it as if no queue had been seen
 * for this long. */
#define START_GROWTH_NS NS_PER_S

/* The peak decays with this time constant. It is measured over at least this much time, and over
 * at least this many packets. */
#define PEAK_MEMORY_NS (10.0 * NS_PER_S)
#define PEAK_SPAN_NS (300 * NS_PER_MS)
#define PEAK_SPAN_PACKETS 10
/* Our use of the capacity is measured over this time. */
#define USED_SPAN_NS (100 * NS_PER_MS)

/* A queue is ours if we have more than this share of it. So this is also the most that we take of
 * a link that we share with a competing flow. */
#define OWN_SHARE 0.5
/* If the sender's rate is this many times our capacity, it does not follow this receiver. */
#define OVERRULED_RATIO 1.25
/* Each queue that is not ours adds this much to `competition_ns`, and we compete while that is
 * higher than this. It is about the time between two losses of a CUBIC flow on a deep queue. */
#define COMPETITION_NS (6 * NS_PER_S)
#define MAX_COMPETITION_NS (3 * COMPETITION_NS)
/* The loss that cuts the capacity is measured over at least this many packets. The cut multiplies
 * the capacity by the share that got through, but within these bounds. */
#define CUT_SPAN_PACKETS 10
#define MIN_CUT_FACTOR 0.5
#define MAX_CUT_FACTOR 0.9

double congestion_floor_bps(double ceiling_bps)
{
    return MIN(ceiling_bps, CLAMP(ceiling_bps / FLOOR_DIVISOR, MIN_FLOOR_BPS, MAX_FLOOR_BPS));
}

void congestion_init(struct congestion *control, const struct congestion_tuning *tuning,
                     double capacity_bps)
{
    *control = (struct congestion){
        .tuning = tuning, .capacity_bps = capacity_bps, .report_due_ns = NEVER_NS};
}

void congestion_restart(struct congestion *control, double capacity_bps)
{
    congestion_init(control, control->tuning, capacity_bps);
}

void congestion_start_from(struct congestion *control, double capacity_bps)
{
    control->episode.former_bps = control->capacity_bps = capacity_bps;
    control->queue_free_ns = START_GROWTH_NS;
}

void congestion_expect_report(struct congestion *control, int64_t by_ns)
{
    control->report_due_ns = by_ns;
}

void congestion_merge(struct congestion *merged, const struct congestion *path)
{
    merged->delay.base_round_trip_ns =
        MAX(merged->delay.base_round_trip_ns, path->delay.base_round_trip_ns);
}

const struct path_delay *congestion_delay(const struct congestion *control)
{
    return &control->delay;
}

const struct delivery_log *congestion_deliveries(const struct congestion *control)
{
    return &control->log;
}

double congestion_overflow_risk(const struct congestion *control)
{
    return control->state == CONGESTION_COMPETING ? control->tuning->competing_loss : 0;
}

bool congestion_is_draining(const struct congestion *control)
{
    return control->episode.active;
}

bool congestion_allows_bursts(const struct congestion *control)
{
    return control->state == CONGESTION_GROWING && !control->competition_ns;
}

int64_t congestion_pause_until_ns(const struct congestion *control)
{
    return control->episode.test.pause_until_ns;
}

/* Returns the time that the link needs for `bytes`, limited so that it fits an integer. */
static int64_t link_time_ns(const struct congestion *control, double bytes)
{
    return (int64_t)MIN(8 * bytes * NS_PER_S / control->capacity_bps, 1e15);
}

/* The tolerance is the delay that says nothing about our rate: noise, and one packet's time. */
static int64_t delay_tolerance_ns(const struct congestion *control, const struct pacer *pacer)
{
    const struct congestion_tuning *tuning = control->tuning;
    return (int64_t)(tuning->least_tolerance_ns +
                     tuning->jitter_tolerance * (double)control->delay.jitter_ns +
                     tuning->packet_tolerance * (double)link_time_ns(control, pacer->packet_bytes));
}

/* Moves the capacity towards the delivery rate. While our queue stands, the two are equal. */
static void follow_delivery(struct congestion *control, const struct queue_sample *sample)
{
    const struct congestion_tuning *tuning = control->tuning;
    const struct delivery_log *log = &control->log;
    /* The span that is measured lies wholly within the episode. */
    uint64_t back = delivery_span_start(
        log, (int64_t)(tuning->span_tolerances * (double)sample->tolerance_ns),
        tuning->span_packets + tuning->span_packets_per_loss * control->radio.loss);
    back = MIN(back, log->count - 1 - control->episode.first_sample);
    if (!back)
        return;
    struct delivery span = delivery_since(log, back), step = delivery_since(log, 1);
    double passed = delivery_passed_share(&span, &control->radio);

    /* A path that has become longer looks like a queue too, but it delivers whatever we send, so
     * its delivery rate would only reflect our own slowing down. If the link sets the pace, the
     * delay changes or packets are dropped. A delivery rate under the capacity therefore counts
     * only as far as there is such evidence. */
    double shortfall = 1 - passed * span.offered_bps / control->capacity_bps;
    double delay_change_s =
        (double)(sample->latest->transit_ns - delivery_back(log, back)->transit_ns) / NS_PER_S;
    double evidence = fabs(delay_change_s / span.seconds + 1 - passed);
    double weight = shortfall <= 0 ? 1 : MIN(tuning->evidence_gain * evidence / shortfall, 1);

    /* The capacity is a moving average of each step's delivery rate, weighted by its duration. */
    double jitter_ns = (double)control->delay.jitter_ns;
    double longest_step_ns =
        (double)link_time_ns(control, tuning->stall_ratio * step.offered_bps / 8 * step.seconds) +
        tuning->stall_jitters * jitter_ns;
    double memory_ns = tuning->memory_tolerances * (double)sample->tolerance_ns +
                       tuning->memory_jitters * MAX(jitter_ns - NS_PER_MS, 0);
    double gain = MIN(MIN((double)sample->step_ns, longest_step_ns) / memory_ns, tuning->most_gain);
    control->capacity_bps += weight * gain * (passed * step.offered_bps - control->capacity_bps);
}

/* If the test finds that the queue is not ours, makes it part of the base and undoes the fall of
 * the capacity. If the same happened recently, a competing flow is the cause, and the capacity also
 * rises towards the share that is our due. */
static void test_queue(struct congestion *control, const struct queue_sample *sample)
{
    /* A group is sent more than its slowest members can take, and does not pause for them. */
    if (sample->pacer->rate_bps > OVERRULED_RATIO * control->capacity_bps)
        return;
    struct queue_episode *episode = &control->episode;
    double our_share = queue_test_advance(&episode->test, control->tuning, sample);
    if (our_share < 0)
        return;
    /* Jitter can hide the pause, so where there is much of it, several results must agree. */
    episode->failed_tests = our_share > OWN_SHARE ? 0 : episode->failed_tests + 1;
    double doubt = control->tuning->failures_per_jitter * (double)control->delay.jitter_ns /
                   (double)sample->tolerance_ns;
    if (episode->failed_tests < 1 + (control->state == CONGESTION_COMPETING ? 0 : floor(doubt))) {
        episode->test.weighted_age_ns = episode->failed_tests ? INFINITY : 0;
        return;
    }
    path_delay_take_new_base(&control->delay);
    control->capacity_bps = MAX(control->capacity_bps, control->episode.former_bps) *
                            (control->competition_ns ? 1 + OWN_SHARE - our_share : 1);
    control->competition_ns = MIN(control->competition_ns + COMPETITION_NS, MAX_COMPETITION_NS);
}

/* Multiplies the capacity by `factor`, for a sign of congestion in the packets from `counter` on.
 * Only packets that were sent after the previous cut count, so there is at most one cut in a round
 * trip, as in TCP. */
static void cut_capacity(struct congestion *control, double factor, uint64_t counter,
                         const struct pacer *pacer)
{
    if (counter < control->first_after_cut)
        return;
    control->capacity_bps *= factor;
    control->episode.former_bps = control->capacity_bps;
    control->queue_free_ns = 0;
    control->first_after_cut = pacer->counter;
}

static void cut_for_loss(struct congestion *control, const struct pacer *pacer)
{
    const struct delivery_log *log = &control->log;
    uint64_t back =
        delivery_span_start(log, control->delay.base_round_trip_ns / 2, CUT_SPAN_PACKETS);
    struct delivery span = delivery_since(log, back);
    double passed = delivery_passed_share(&span, &control->radio);
    if (passed < 1 - control->tuning->cut_loss)
        cut_capacity(control, CLAMP(passed, MIN_CUT_FACTOR, MAX_CUT_FACTOR),
                     delivery_back(log, back)->counter, pacer);
}

/* Raises the capacity, provided that we are using it; otherwise the lack of a queue proves nothing.
 *
 * A round is the time until a rise of the rate shows in the reports. Sending too fast by the share
 * tolerance / round, for one round, builds a queue of one tolerance. So growth in that unit keeps
 * the overshoot near one tolerance on any path. It is gentle at first and then ever faster, as in
 * CUBIC (RFC 9438). */
static void grow_capacity(struct congestion *control, const struct queue_sample *sample)
{
    const struct congestion_tuning *tuning = control->tuning;
    const struct delivery_totals *to = sample->latest;
    const struct delivery_totals *from =
        delivery_back(&control->log, delivery_span_start(&control->log, USED_SPAN_NS, 2));
    int64_t busy_ns = link_time_ns(control, (double)(to->sent_bytes - from->sent_bytes));
    if ((double)busy_ns < tuning->used_share * (double)(to->sent_ns - from->sent_ns))
        return;
    control->queue_free_ns += sample->step_ns;
    double round_ns =
        (double)(control->delay.base_round_trip_ns + sample->step_ns) + tuning->drain_ns;
    double halvings = log2(MAX(control->peak_bps / control->capacity_bps, 1));
    double rounds =
        (double)control->queue_free_ns / round_ns + tuning->head_start_rounds * halvings;
    double growth = tuning->growth_gain * (double)sample->tolerance_ns / round_ns * rounds *
                    (1 + pow(rounds / tuning->growth_knee_rounds, 2));
    control->capacity_bps *=
        1 + MIN(growth, tuning->most_growth) * (double)sample->step_ns / round_ns;
}

/* Handles a sample that shows no queue. The reported loss is then radio loss, or a policer's. It
 * may not rise while a competing flow is suspected, since that flow's queue hides in the base. */
static void use_free_link(struct congestion *control, const struct report *report,
                          const struct queue_sample *sample)
{
    double rise_per_s = control->competition_ns ? 0 : control->tuning->radio_rise_per_s;
    double most_loss = control->radio.loss + rise_per_s * (double)sample->step_ns / NS_PER_S;
    control->radio = report->channel;
    control->radio.loss = MIN(control->radio.loss, most_loss);
    if (sample->step_ns > OUTAGE_STEP_NS)
        policer_reset_watch(&control->policer, sample->latest);
    if (control->policer.state == POLICER_WATCHING)
        grow_capacity(control, sample);
    control->policed_bps =
        policer_update(&control->policer, sample->now_ns, sample->latest, &report->channel,
                       sample->pacer->counter, sample->pacer->ceiling_bps);
}

/* Starts or ends an episode, and sets the state. The standing queue is that of so many samples. */
static void choose_state(struct congestion *control, int64_t tolerance_ns, uint64_t samples)
{
    bool stands = control->delay.standing_queue_ns > tolerance_ns;
    if (stands && !control->episode.active) {
        control->queue_free_ns = 0;
        /* The start of a competing flow causes several episodes in a row. The capacity to return to
         * is the one from before them all. */
        double earlier_bps = control->competition_ns ? control->episode.former_bps : 0;
        control->episode = (struct queue_episode){
            .first_sample = control->log.count - MAX(samples, 1),
            .former_bps = MAX(control->capacity_bps, control->tuning->earlier_share * earlier_bps)};
    }
    control->episode.active = stands;
    control->state = control->competition_ns > COMPETITION_NS ? CONGESTION_COMPETING
                     : stands                                 ? CONGESTION_DRAINING
                                                              : CONGESTION_GROWING;
}

/* Runs one step of the algorithm, for the sample that has just been logged. */
static void take_sample(struct congestion *control, int64_t now_ns, const struct report *report,
                        int64_t round_trip_ns, const struct pacer *pacer)
{
    const struct delivery_log *log = &control->log;
    const struct delivery_totals *latest = delivery_back(log, 0), *before = delivery_back(log, 1);
    int64_t step_ns = CLAMP(latest->arrival_ns - before->arrival_ns, 0, NS_PER_S);
    uint64_t samples = path_delay_update(
        &control->delay, control->tuning, log,
        &(struct delay_sample){step_ns, round_trip_ns, report->reorder_ns, pacer->credit_ns});
    struct queue_sample sample = {latest, &control->delay, pacer,
                                  now_ns, step_ns,         delay_tolerance_ns(control, pacer)};
    struct delivery recent =
        delivery_since(log, delivery_span_start(log, PEAK_SPAN_NS, PEAK_SPAN_PACKETS));
    control->peak_bps = MAX(control->peak_bps * exp(-(double)step_ns / PEAK_MEMORY_NS),
                            MIN(recent.delivered_bps, control->capacity_bps));
    control->competition_ns = MAX(control->competition_ns - step_ns, 0);
    choose_state(control, sample.tolerance_ns, samples);

    if (latest->marked != before->marked)
        cut_capacity(control, 1 - control->tuning->mark_cut, before->counter + 1, pacer);
    if (control->state == CONGESTION_DRAINING)
        follow_delivery(control, &sample);
    if (control->state == CONGESTION_COMPETING)
        cut_for_loss(control, pacer);
    if (!control->episode.active) {
        use_free_link(control, report, &sample);
        return;
    }
    test_queue(control, &sample);
    policer_reset_watch(&control->policer, latest);
    choose_state(control, sample.tolerance_ns, samples);
}

void congestion_update(struct congestion *control, int64_t now_ns, const struct report *report,
                       uint64_t highest, const struct pacer *pacer, unsigned header_bytes)
{
    struct path_delay *delay = &control->delay;
    bool new_sample = delivery_add(&control->log, report, highest, pacer, header_bytes);
    const struct delivery_totals *latest = delivery_back(&control->log, 0);
    /* This is the round trip of the report's quickest packet, without its wait at the receiver. */
    int64_t round_trip_ns = MAX(now_ns - latest->sent_ns - report->held_ns - report->quicker_ns, 0);
    /* No packet can have queued for longer than its round trip. If one seems to have, our clock has
     * stood still, as in a suspension. All earlier transits are then useless, so we start again. */
    if (new_sample && control->log.count > 1 &&
        latest->transit_ns - delay->base_transit_ns > round_trip_ns + CLOCK_STEP_NS) {
        congestion_restart(control, control->capacity_bps);
        delivery_add(&control->log, report, highest, pacer, header_bytes);
        latest = delivery_back(&control->log, 0);
    }
    if (new_sample && control->log.count == 1) {
        *delay = (struct path_delay){.base_transit_ns = latest->transit_ns,
                                     .base_round_trip_ns = round_trip_ns};
        policer_reset_watch(&control->policer, latest);
    } else if (new_sample) {
        take_sample(control, now_ns, report, round_trip_ns, pacer);
    }
    control->capacity_bps =
        CLAMP(control->capacity_bps, congestion_floor_bps(pacer->ceiling_bps), pacer->ceiling_bps);
    /* Reports without a new packet advance this too, which is how a stall shows as a queue. */
    delay->reported_until_ns = CLAMP(latest->arrival_ns + report->held_ns - delay->base_transit_ns,
                                     latest->sent_ns, now_ns);
}

/* Nothing that we sent after the newest reported packet had left the queue by `reported_until_ns`.
 * Since then the link is assumed to have delivered at its capacity, until the next report is
 * overdue. So a few lost reports do not make the queue seem longer, but an outage does. */
int64_t congestion_queue_ns(const struct congestion *control, int64_t now_ns,
                            const struct pacer *pacer)
{
    if (!control->log.count)
        return 0;
    double in_flight_bytes = (double)(pacer->bytes - delivery_back(&control->log, 0)->sent_bytes);
    int64_t delivering_ns = MIN(now_ns, control->report_due_ns) - control->delay.reported_until_ns;
    return MAX(link_time_ns(control, in_flight_bytes) - delivering_ns, 0);
}

double congestion_rate_bps(const struct congestion *control, int64_t now_ns,
                           const struct pacer *pacer)
{
    const struct congestion_tuning *tuning = control->tuning;
    double tolerance_ns = (double)delay_tolerance_ns(control, pacer);
    double allowed_ns = tuning->allowed_jitters * (double)control->delay.jitter_ns, undershoot = 0;
    if (control->state == CONGESTION_DRAINING)
        undershoot = tuning->undershoot_tolerances * tolerance_ns /
                     ((double)control->delay.base_round_trip_ns + tuning->drain_ns);
    else
        allowed_ns += tuning->allowed_tolerances * tolerance_ns + (double)pacer->credit_ns;
    double excess_ns = MAX((double)congestion_queue_ns(control, now_ns, pacer) - allowed_ns, 0);
    return MIN(control->capacity_bps / (1 + excess_ns / tuning->drain_ns + undershoot),
               congestion_capacity_bps(control));
}

double congestion_capacity_bps(const struct congestion *control)
{
    return control->policed_bps > 0 ? MIN(control->capacity_bps, control->policed_bps)
                                    : control->capacity_bps;
}
