/* Delay-based congestion control. congestion.h defines the terms.
 *
 * The sending rate is
 *
 *     capacity / (1 + excess queue / DRAIN_NS),
 *
 * where the excess queue is the time that the link needs to clear our queued bytes, beyond a small
 * allowance. While a queue drains, the divisor is a little larger, and a policer's limit caps the
 * result. This acts like a congestion window (as in SCReAM, RFC 8298) with a soft edge. If the
 * link stalls, our queued bytes grow and the rate falls at once, while the capacity stays as it is.
 *
 * Each report with a new packet in it updates the delay measurements, and then the capacity. How
 * the capacity changes depends on the state:
 *
 *   Growing    No queue stands. If we are using the capacity, it grows, and ever faster while no
 *              queue appears. Loss does not lower it, since loss without delay is taken for radio
 *              loss. A policer is the one exception, and policer.h looks for that.
 *   Draining   The standing queue exceeds the tolerance, so the link is busy and the rate at which
 *              it delivers is its capacity. The estimate follows that rate, and we send a little
 *              under it until the queue has gone.
 *
 * Delay can also rise because the route has changed, or because another flow fills the queue.
 * Sending less cures neither. So a queue that lasts is tested, as in Copa: we pause briefly, which
 * shortens a queue of our own by the length of the pause. If the delay does not fall, it becomes
 * part of the base, and the capacity returns to what it was before the episode. If that happens
 * again soon, there is a competing flow, and a further mode applies on top of the two states:
 *
 *   Competing  Loss lowers the capacity, as in TCP, and delay does not. Each test that fails raises
 *              the capacity, until about half of the queue is ours.
 *
 * Unless a constant says otherwise, its value comes from a search over generated links (those of
 * `make bench-rough`), which counted 60 ms of delay as equal to 1 dB of picture quality. Leaving
 * out any one of the rules cost picture quality, delay or fairness on those links. */
#include "sender/link/congestion.h"

#include "common/base/util.h"

#include <math.h>
#include <stdlib.h>

/* The floor of the rate is the ceiling divided by this, but within these bounds. */
#define FLOOR_DIVISOR 100
#define MIN_FLOOR_BPS 48e3
#define MAX_FLOOR_BPS 150e3

/* The tolerance on a fast link without jitter. */
#define MIN_TOLERANCE_NS (5 * NS_PER_MS)
/* The jitter is a moving average over about this many samples. */
#define JITTER_SAMPLES 32
/* The base transit may rise by one part in this many of the time that passes, so that it follows
 * the drift between the two clocks. Real clocks drift by far less. */
#define DRIFT_PARTS 2000
/* The base round trip may rise by one part in this many of the time that passes. */
#define ROUND_TRIP_RISE_PARTS 50
/* A transit that is impossible by more than this shows that a clock has jumped. It is more than
 * the clocks drift apart, at one part in DRIFT_PARTS, in an outage of three minutes. */
#define CLOCK_STEP_NS (100 * NS_PER_MS)

/* An excess queue of this length halves the rate. */
#define DRAIN_NS (60 * NS_PER_MS)
/* A queue of this many times the jitter is always allowed, because a link that sends in bursts
 * needs a queue from which to fill them. */
#define ALLOWED_JITTERS 3
/* Draining aims at a queue that is this many tolerances below zero. */
#define UNDERSHOOT_TOLERANCES 0.7

/* The delivery rate is measured over at least this many tolerances of time, and over at least this
 * many packets, with more in proportion to the radio loss. */
#define SPAN_TOLERANCES 8
#define SPAN_PACKETS 5
#define SPAN_PACKETS_PER_LOSS 40
/* The capacity follows the delivery rate with a time constant of this many tolerances, plus this
 * many times the jitter beyond 1 ms. That is tens of milliseconds on a smooth link, and about half
 * a second on a cellular one. */
#define MEMORY_TOLERANCES 1.0
#define MEMORY_JITTERS 45
/* One sample moves the capacity by at most this share of the way to the delivery rate. */
#define MAX_GAIN 0.6
/* The time between two samples counts for at most this many times what their bytes need at the
 * capacity, plus this many times the jitter. The rest is a stall, which says nothing about the
 * capacity. */
#define STALL_RATIO 3
#define STALL_JITTERS 8

/* The factor, without unit, in the formula of grow_capacity(). */
#define GROWTH_GAIN 0.45
/* After this many rounds without a queue, the link is taken to have widened, and the cubic term of
 * the growth takes over. */
#define GROWTH_KNEE_ROUNDS 8
/* The capacity grows by at most this share of itself in one round. */
#define MAX_GROWTH 0.2
/* Growth gets a head start of this many rounds for each halving of the capacity below its peak. */
#define HEAD_START_ROUNDS 3
/* The peak decays with this time constant. It is measured over at least this much time, and over
 * at least this many packets. */
#define PEAK_MEMORY_NS (10.0 * NS_PER_S)
#define PEAK_SPAN_NS (300 * NS_PER_MS)
#define PEAK_SPAN_PACKETS 10
/* The capacity counts as used if we sent at least this share of it over this time. */
#define USED_SHARE 0.85
#define USED_SPAN_NS (100 * NS_PER_MS)

/* A queue is tested once its weighted age reaches this, plus two base round trips. */
#define TEST_AGE_NS (400 * NS_PER_MS)
/* A test's pause lasts this long, plus this many tolerances. */
#define PAUSE_NS (15 * NS_PER_MS)
#define PAUSE_TOLERANCES 2.5
/* The longest pause, which is shorter than what a viewer takes for a freeze. */
#define MAX_PAUSE_NS (150 * NS_PER_MS)
/* The verdict "not our queue" needs one failed test, plus this many times jitter / pause. */
#define FAILURES_PER_JITTER 5
/* A queue is ours if the pause shortens it by more than this share of the pause. A pause shortens a
 * queue by about our share of its traffic, so this is also the most that we take of a link that we
 * share with a competing flow. */
#define OWN_SHARE 0.5
/* If under this share of the bytes gets through, the queue is overflowing, and we keep draining
 * whoever fills it. The share is measured over at least this many packets. */
#define OVERFLOW_SHARE 0.8
#define OVERFLOW_SPAN_PACKETS 30
/* After this many such tests in one episode, loss no longer prevents the verdict that the queue is
 * not ours. */
#define MAX_OVERFLOWS 12

/* The estimate of the radio loss rises by at most this much in a second. Loss must thus last
 * without a queue to count, which leaves out the overflow when we start faster than the link. */
#define RADIO_RISE_PER_S 0.1

/* Each queue that is not ours adds this much to `competition_ns`, and we compete while that is
 * higher than this. It is about the time between two losses of a CUBIC flow on a deep queue. */
#define COMPETITION_NS (6 * NS_PER_S)
#define MAX_COMPETITION_NS (3 * COMPETITION_NS)
/* While we compete, losing this share of the bytes beyond the radio loss cuts the capacity. The
 * share is measured over at least this many packets. */
#define CUT_LOSS 0.03
#define CUT_SPAN_PACKETS 10
/* The cut multiplies the capacity by the share that got through, but within these bounds. */
#define MIN_CUT_FACTOR 0.5
#define MAX_CUT_FACTOR 0.9

double congestion_floor_bps(double ceiling_bps)
{
    return MIN(ceiling_bps, CLAMP(ceiling_bps / FLOOR_DIVISOR, MIN_FLOOR_BPS, MAX_FLOOR_BPS));
}

void congestion_init(struct congestion *control, double capacity_bps)
{
    *control = (struct congestion){.capacity_bps = capacity_bps};
}

void congestion_start_from(struct congestion *control, double capacity_bps)
{
    control->episode.former_bps = control->capacity_bps = capacity_bps;
}

bool congestion_is_competing(const struct congestion *control)
{
    return control->competition_ns > COMPETITION_NS;
}

bool congestion_is_draining(const struct congestion *control)
{
    return control->draining;
}

bool congestion_allows_bursts(const struct congestion *control)
{
    return !control->draining && !control->competition_ns;
}

int64_t congestion_pause_until_ns(const struct congestion *control)
{
    return control->pause_until_ns;
}

/* Returns the time that the link needs for `bytes`, limited so that it fits an integer. */
static int64_t link_time_ns(const struct congestion *control, double bytes)
{
    return (int64_t)MIN(8 * bytes * NS_PER_S / control->capacity_bps, 1e15);
}

/* The tolerance is the delay that says nothing about our rate: noise, and one packet's time on the
 * link. That time is longer at a lower capacity, so the slower of two senders on one link tolerates
 * more delay, and their shares converge. */
static int64_t delay_tolerance_ns(const struct congestion *control, const struct pacer *pacer)
{
    return MIN_TOLERANCE_NS + control->jitter_ns / 2 + link_time_ns(control, pacer->packet_bytes);
}

/* Updates the jitter, the base transit and the standing queue, and returns over how many samples
 * the last was taken. Here and below, `step_ns` is the time since the previous sample. */
static uint64_t measure_delay(struct congestion *control, const struct report *report,
                              int64_t step_ns, const struct pacer *pacer)
{
    const struct delivery_log *log = &control->log;
    int64_t least_ns = delivery_back(log, 0)->transit_ns;
    /* The change is limited, so that a single jump of the delay does not count as jitter. */
    int64_t change_ns = llabs(least_ns - delivery_back(log, 1)->transit_ns);
    change_ns = MIN(change_ns, 2 * control->jitter_ns + MIN_TOLERANCE_NS);
    control->jitter_ns += (change_ns - control->jitter_ns) / JITTER_SAMPLES;
    control->base_transit_ns = MIN(control->base_transit_ns + step_ns / DRIFT_PARTS, least_ns);

    /* The samples must span one of the pacer's bursts, and hold enough packets that one of them has
     * escaped the jitter: two, and one more for each 2 ms by which packets are reordered. */
    uint64_t samples = delivery_span_start(log, MIN_TOLERANCE_NS + 2 * pacer->credit_ns,
                                           2 + 0.5 * (double)report->reorder_ns / NS_PER_MS);
    for (uint64_t back = 1; back < samples; back++)
        least_ns = MIN(least_ns, delivery_back(log, back)->transit_ns);
    control->standing_queue_ns = MAX(least_ns - control->base_transit_ns, 0);
    return samples;
}

/* Moves the capacity towards the delivery rate. While our queue stands, the two are equal. */
static void measure_capacity(struct congestion *control, int64_t step_ns, int64_t tolerance_ns)
{
    /* The span that is measured lies wholly within the episode. */
    const struct delivery_log *log = &control->log;
    uint64_t back = delivery_span_start(log, SPAN_TOLERANCES * tolerance_ns,
                                        SPAN_PACKETS + SPAN_PACKETS_PER_LOSS * control->radio.loss);
    back = MIN(back, log->count - 1 - control->episode.first_sample);
    if (!back || control->standing_queue_ns <= tolerance_ns)
        return;
    struct delivery span = delivery_since(log, back), step = delivery_since(log, 1);
    double passed = delivery_passed_share(&span, &control->radio);

    /* A path that has become longer looks like a queue too, but it delivers whatever we send, so
     * its delivery rate would only reflect our own slowing down. If the link sets the pace, the
     * delay changes or packets are dropped. A delivery rate under the capacity therefore counts
     * only as far as there is such evidence, and fully if that is half as large as
     * the shortfall. */
    double shortfall = 1 - passed * span.offered_bps / control->capacity_bps;
    double delay_change_s =
        (double)(delivery_back(log, 0)->transit_ns - delivery_back(log, back)->transit_ns) /
        NS_PER_S;
    double evidence = fabs(delay_change_s / span.seconds + 1 - passed);
    double weight = shortfall <= 0                     ? 1
                    : congestion_is_competing(control) ? 0
                                                       : MIN(2 * evidence / shortfall, 1);

    /* The capacity is a moving average of each step's delivery rate, weighted by its duration. */
    int64_t longest_step_ns =
        link_time_ns(control, STALL_RATIO * step.offered_bps / 8 * step.seconds) +
        STALL_JITTERS * control->jitter_ns;
    double memory_ns =
        MEMORY_TOLERANCES * (double)tolerance_ns +
        (double)(MEMORY_JITTERS * MAX(control->episode.former_jitter_ns - NS_PER_MS, 0));
    double gain = MIN((double)MIN(step_ns, longest_step_ns) / memory_ns, MAX_GAIN);
    control->capacity_bps += weight * gain * (passed * step.offered_bps - control->capacity_bps);
}

/* Makes the standing queue part of the base, since it comes from a longer path or a competing flow,
 * and undoes the fall of the capacity. If the same happened recently, a competing flow is the
 * cause, and the capacity is also multiplied by 1 + OWN_SHARE - our_share. */
static void take_new_base(struct congestion *control, double our_share)
{
    control->base_transit_ns += control->standing_queue_ns;
    control->base_round_trip_ns += control->standing_queue_ns;
    control->standing_queue_ns = 0;

    control->capacity_bps = MAX(control->capacity_bps, control->episode.former_bps) *
                            (control->competition_ns ? 1 + OWN_SHARE - our_share : 1);
    control->competition_ns = MIN(control->competition_ns + COMPETITION_NS, MAX_COMPETITION_NS);
}

/* Starts a test's pause, which need not be longer than it takes to empty the queue. It begins when
 * the next packet could have left, and is extended by the length of one of the pacer's bursts. */
static void start_pause(struct congestion *control, int64_t now_ns, int64_t tolerance_ns,
                        const struct pacer *pacer)
{
    struct queue_test *test = &control->episode.test;
    test->pause_ns = MIN(control->standing_queue_ns + tolerance_ns,
                         PAUSE_NS + (int64_t)(PAUSE_TOLERANCES * (double)tolerance_ns));
    test->pause_ns = MIN(test->pause_ns, MAX_PAUSE_NS);
    test->first_after = pacer->counter;
    test->before_ns = delivery_back(&control->log, 0)->transit_ns;
    test->after_ns = NEVER_NS;
    control->pause_until_ns = MAX(now_ns, pacer_next_ns(pacer)) + test->pause_ns + pacer->credit_ns;
}

/* Ends a test. Our share of the queue is the fall of the transit, divided by the fall that a queue
 * of ours alone would show. If the share is large, draining simply goes on. */
static void judge_test(struct congestion *control, int64_t tolerance_ns)
{
    struct queue_episode *episode = &control->episode;
    struct queue_test *test = &episode->test;
    int64_t expected_ns =
        test->pause_ns - (test->pause_ns > control->standing_queue_ns ? tolerance_ns : 0);
    double our_share =
        MAX((double)(test->before_ns - test->after_ns) / (double)MAX(expected_ns, 1), 0);
    unsigned failures = our_share > OWN_SHARE ? 0 : test->failures + 1;
    /* Where the jitter is as large as the pause, one result says little, so several must agree. */
    double failures_needed =
        1 + FAILURES_PER_JITTER * (double)control->jitter_ns / (double)test->pause_ns;

    struct delivery span = delivery_since(
        &control->log,
        delivery_span_start(&control->log, control->base_round_trip_ns, OVERFLOW_SPAN_PACKETS));
    if (delivery_passed_share(&span, &control->radio) < OVERFLOW_SHARE &&
        episode->overflows++ < MAX_OVERFLOWS) {
        /* The capacity to return to is halved, but only once, because the start of a competing flow
         * overflows the queue for many tests in a row. */
        if (episode->overflows == 1)
            episode->former_bps = MAX(episode->former_bps / 2, control->capacity_bps);
        failures = 0;
    } else if (failures >= round(failures_needed) ||
               (failures && congestion_is_competing(control))) {
        take_new_base(control, our_share);
    }
    /* A failed test is repeated at once if the queue still stands. */
    *test = (struct queue_test){.failures = failures, .weighted_age_ns = failures ? INFINITY : 0};
}

/* Advances the test of whether the standing queue is ours. A longer queue is tested sooner. The
 * test works even if the capacity is wrong, since a pause shortens our own queue by the length of
 * the pause at any capacity. */
static void test_queue(struct congestion *control, int64_t now_ns, int64_t step_ns,
                       int64_t tolerance_ns, const struct pacer *pacer)
{
    struct queue_test *test = &control->episode.test;
    const struct delivery_totals *latest = delivery_back(&control->log, 0);
    if (!test->pause_ns) {
        test->weighted_age_ns +=
            (double)step_ns * (double)control->standing_queue_ns / (double)tolerance_ns;
        if (test->weighted_age_ns < (double)(TEST_AGE_NS + 2 * control->base_round_trip_ns))
            return;
        start_pause(control, now_ns, tolerance_ns, pacer);
    }
    if (latest->counter < test->first_after)
        test->before_ns = latest->transit_ns;
    else
        test->after_ns = MIN(test->after_ns, latest->transit_ns);
    /* The result is known once the third packet after the pause has been reported. */
    if (latest->counter >= test->first_after + 2)
        judge_test(control, tolerance_ns);
}

/* In competing mode, cuts the capacity if packets overflow the queue. Only packets that were sent
 * after the previous cut count, so there is at most one cut in a round trip, as in TCP. */
static void cut_for_loss(struct congestion *control, const struct pacer *pacer)
{
    uint64_t back =
        delivery_span_start(&control->log, control->base_round_trip_ns / 2, CUT_SPAN_PACKETS);
    struct delivery span = delivery_since(&control->log, back);
    double passed = delivery_passed_share(&span, &control->radio);
    if (passed > 1 - CUT_LOSS ||
        delivery_back(&control->log, back)->counter < control->first_after_cut)
        return;
    control->capacity_bps *= CLAMP(passed, MIN_CUT_FACTOR, MAX_CUT_FACTOR);
    control->episode.former_bps = control->capacity_bps;
    control->queue_free_ns = 0;
    control->first_after_cut = pacer->counter;
}

/* Raises the capacity, provided that we are using it; otherwise the lack of a queue proves nothing.
 *
 * A round is the time until a rise of the rate shows in the reports. Sending too fast by the share
 * tolerance / round, for one round, builds a queue of one tolerance. So growth in that unit keeps
 * the overshoot near one tolerance on any path. After n rounds without a queue, the growth in a
 * round is GROWTH_GAIN x n x (1 + (n / GROWTH_KNEE_ROUNDS)^2) of those units: gentle at first and
 * then ever faster, as in CUBIC (RFC 9438). */
static void grow_capacity(struct congestion *control, int64_t step_ns, int64_t tolerance_ns)
{
    const struct delivery_log *log = &control->log;
    const struct delivery_totals *from =
        delivery_back(log, delivery_span_start(log, USED_SPAN_NS, 2));
    const struct delivery_totals *to = delivery_back(log, 0);
    int64_t busy_ns = link_time_ns(control, (double)(to->sent_bytes - from->sent_bytes));
    if ((double)busy_ns < USED_SHARE * (double)(to->sent_ns - from->sent_ns))
        return;
    control->queue_free_ns += step_ns;
    double round_ns = (double)(control->base_round_trip_ns + DRAIN_NS + step_ns);
    double halvings = log2(MAX(control->peak_bps / control->capacity_bps, 1));
    double rounds = (double)control->queue_free_ns / round_ns + HEAD_START_ROUNDS * halvings;
    double growth = GROWTH_GAIN * (double)tolerance_ns / round_ns * rounds *
                    (1 + pow(rounds / GROWTH_KNEE_ROUNDS, 2));
    control->capacity_bps *= 1 + MIN(growth, MAX_GROWTH) * (double)step_ns / round_ns;
}

/* Starts an episode that began `samples` ago. The start of a competing flow may cause several
 * episodes in a row, and the capacity to return to is then the one from before them all. */
static void start_episode(struct congestion *control, uint64_t samples)
{
    double former_bps =
        MAX(control->capacity_bps, control->competition_ns ? control->episode.former_bps : 0);
    control->draining = true;
    control->queue_free_ns = 0;
    control->episode = (struct queue_episode){.first_sample = control->log.count - MAX(samples, 1),
                                              .former_bps = former_bps,
                                              .former_jitter_ns = control->jitter_ns};
}

/* Runs one step of the algorithm, for the sample that has just been logged. */
static void take_sample(struct congestion *control, int64_t now_ns, const struct report *report,
                        int64_t step_ns, const struct pacer *pacer)
{
    const struct delivery_totals *latest = delivery_back(&control->log, 0);
    /* A transit under the base shows that some of the base was really our own queue. Draining then
     * goes on until the transit stops falling. */
    bool below_base = latest->transit_ns < control->base_transit_ns - NS_PER_MS;
    uint64_t samples = measure_delay(control, report, step_ns, pacer);
    int64_t tolerance_ns = delay_tolerance_ns(control, pacer);
    control->competition_ns = MAX(control->competition_ns - step_ns, 0);
    struct delivery recent = delivery_since(
        &control->log, delivery_span_start(&control->log, PEAK_SPAN_NS, PEAK_SPAN_PACKETS));
    control->peak_bps = MAX(control->peak_bps * exp(-(double)step_ns / PEAK_MEMORY_NS),
                            MIN(recent.delivered_bps, control->capacity_bps));

    if (!control->draining && control->standing_queue_ns > tolerance_ns)
        start_episode(control, samples);
    if (congestion_is_competing(control))
        cut_for_loss(control, pacer);
    if (control->draining) {
        measure_capacity(control, step_ns, tolerance_ns);
        test_queue(control, now_ns, step_ns, tolerance_ns, pacer);
        control->draining = below_base || control->standing_queue_ns > tolerance_ns;
        policer_reset_watch(&control->policer, latest);
        return;
    }

    /* No queue stands, so the reported loss is radio loss. It may not rise while a competing flow
     * is suspected, because that flow's full queue is hidden in the base. */
    double most_loss =
        control->radio.loss +
        (control->competition_ns ? 0 : RADIO_RISE_PER_S * (double)step_ns / NS_PER_S);
    control->radio = report->channel;
    control->radio.loss = MIN(control->radio.loss, most_loss);
    if (control->policer.state == POLICER_WATCHING)
        grow_capacity(control, step_ns, tolerance_ns);
    control->policed_bps = policer_update(&control->policer, now_ns, latest, &report->channel,
                                          pacer->counter, pacer->ceiling_bps);
}

void congestion_update(struct congestion *control, int64_t now_ns, const struct report *report,
                       uint64_t highest, const struct pacer *pacer, unsigned header_bytes)
{
    bool new_sample = delivery_add(&control->log, report, highest, pacer, header_bytes);
    const struct delivery_totals *latest = delivery_back(&control->log, 0);
    /* This is the round trip of the report's quickest packet, without its wait at the receiver. */
    int64_t round_trip_ns = MAX(now_ns - latest->sent_ns - report->held_ns - report->quicker_ns, 0);
    /* No packet can have queued for longer than its round trip. If one seems to have, our clock has
     * stood still, as in a suspension. All earlier transits are then useless, so we start again. */
    if (new_sample && control->log.count > 1 &&
        latest->transit_ns - control->base_transit_ns > round_trip_ns + CLOCK_STEP_NS) {
        congestion_init(control, control->capacity_bps);
        delivery_add(&control->log, report, highest, pacer, header_bytes);
        latest = delivery_back(&control->log, 0);
    }
    if (new_sample && control->log.count == 1) {
        control->base_transit_ns = latest->transit_ns;
        control->base_round_trip_ns = round_trip_ns;
        policer_reset_watch(&control->policer, latest);
    } else if (new_sample) {
        int64_t step_ns =
            CLAMP(latest->arrival_ns - delivery_back(&control->log, 1)->arrival_ns, 0, NS_PER_S);
        /* Transits do not show a return path that has become longer, so the base round trip slowly
         * follows longer measurements too. */
        control->base_round_trip_ns =
            MIN(round_trip_ns, control->base_round_trip_ns + step_ns / ROUND_TRIP_RISE_PARTS);
        take_sample(control, now_ns, report, step_ns, pacer);
    }
    control->capacity_bps =
        CLAMP(control->capacity_bps, congestion_floor_bps(pacer->ceiling_bps), pacer->ceiling_bps);
    /* Reports without a new packet advance this too, which is how a stall shows as a queue. */
    control->reported_until_ns = CLAMP(
        latest->arrival_ns + report->held_ns - control->base_transit_ns, latest->sent_ns, now_ns);
}

/* Nothing that we sent after the newest reported packet had left the queue by `reported_until_ns`.
 * Since then the link is assumed to have delivered at its capacity. So lost reports do not make the
 * queue seem longer, and do not lower the rate. */
int64_t congestion_queue_ns(const struct congestion *control, int64_t now_ns,
                            const struct pacer *pacer)
{
    if (!control->log.count)
        return 0;
    double in_flight_bytes = (double)(pacer->bytes - delivery_back(&control->log, 0)->sent_bytes);
    return MAX(link_time_ns(control, in_flight_bytes) - (now_ns - control->reported_until_ns), 0);
}

double congestion_rate_bps(const struct congestion *control, int64_t now_ns,
                           const struct pacer *pacer)
{
    /* Unless we are draining, the allowance also covers one and a half tolerances and one of the
     * pacer's bursts. A competing flow's queue cannot be drained, so we do not try. */
    bool draining = control->draining && !congestion_is_competing(control);
    int64_t tolerance_ns = delay_tolerance_ns(control, pacer);
    int64_t allowed_ns = ALLOWED_JITTERS * control->jitter_ns +
                         (draining ? 0 : 3 * tolerance_ns / 2 + pacer->credit_ns);
    double excess =
        (double)MAX(congestion_queue_ns(control, now_ns, pacer) - allowed_ns, 0) / DRAIN_NS;
    /* Draining aims a little below zero, so that the queue really empties and the base can be
     * measured again. */
    if (draining)
        excess += UNDERSHOOT_TOLERANCES * (double)tolerance_ns /
                  (double)(control->base_round_trip_ns + DRAIN_NS);

    return MIN(control->capacity_bps / (1 + excess), congestion_capacity_bps(control));
}

double congestion_capacity_bps(const struct congestion *control)
{
    return control->policed_bps > 0 ? MIN(control->capacity_bps, control->policed_bps)
                                    : control->capacity_bps;
}
