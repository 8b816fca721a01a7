#include "tools/emulator/rough.h"

#include "common/base/rng.h"
#include "common/base/util.h"

#include <errno.h>
#include <math.h>
#include <stdio.h>

#define LENGTH_S 120
#define TICK_S 0.005

/* A feature that is 0 is absent. */
struct character {
    double mean_bps, delay_s;
    double swing, swing_s; /* the deviation of the capacity's logarithm, and its memory */
    double slot_s;         /* the mean gap between the moments at which the link sends */
    double stall_gap_s, stall_s;
    double step_gap_s, wobble_s;
    double burst_gap_s;  /* between spells of heavy loss */
    double outage_gap_s; /* between outages of seconds, in both directions */
    bool rivals;
};

static double between(struct rng *rng, double low, double high)
{
    return low * pow(high / low, rng_uniform(rng));
}

/* Absent, or with this chance log-uniform. */
static double maybe(struct rng *rng, double chance, double low, double high)
{
    double value = between(rng, low, high);
    return rng_uniform(rng) < chance ? value : 0;
}

static double exponential(struct rng *rng, double mean)
{
    return -mean * log1p(-rng_uniform(rng));
}

static double normal(struct rng *rng)
{
    double radius = sqrt(exponential(rng, 2));
    return radius * cos(2 * M_PI * rng_uniform(rng));
}

static bool happens(struct rng *rng, double gap_s)
{
    return rng_uniform(rng) * gap_s < TICK_S && gap_s > 0;
}

static struct character draw_character(struct rng *rng)
{
    struct character link = {0};
    link.mean_bps = between(rng, 600e3, 20e6);
    link.delay_s = between(rng, 0.005, 0.08);
    link.swing = maybe(rng, 0.7, 0.15, 0.7);
    link.swing_s = between(rng, 0.3, 5);
    link.slot_s = maybe(rng, 0.5, 0.006, 0.03);
    link.stall_gap_s = maybe(rng, 0.5, 3, 20);
    link.stall_s = between(rng, 0.05, 0.25);
    link.step_gap_s = maybe(rng, 0.4, 4, 20);
    link.wobble_s = maybe(rng, 0.4, 0.001, 0.008);
    link.burst_gap_s = maybe(rng, 0.3, 0.2, 5);
    link.rivals = rng_uniform(rng) < 0.15;
    return link;
}

/* Stretches a link's character to the ranges of the wide series. */
static void widen(struct rng *rng, struct character *link, struct channel *channel)
{
    link->mean_bps = between(rng, 100e3, 50e6);
    link->step_gap_s = maybe(rng, 0.5, 0.7, 20);
    link->outage_gap_s = maybe(rng, 0.15, 10, 40);
    /* Every queue holds at least three packets. */
    double queue_s = MAX(between(rng, 0.015, 1), 3 * 8 * 1500 / link->mean_bps);
    channel->queue_ns = llround(queue_s * NS_PER_S);
    channel->codel = rng_uniform(rng) < 0.15;
}

/* Adds the steps of the schedule, at which a rival or an outage begins or ends. */
static void draw_steps(struct rng *rng, const struct character *link, struct channel channel,
                       struct schedule *schedule)
{
    double rival_s = link->rivals ? between(rng, 4, 15) : LENGTH_S;
    double outage_s = link->outage_gap_s > 0 ? 2 + exponential(rng, link->outage_gap_s) : LENGTH_S;
    for (double now_s = 0; now_s < LENGTH_S;) {
        schedule_add(schedule, llround(now_s * NS_PER_S), &channel);
        struct step *step = &schedule->step[schedule->count - 1];
        step->channel[RETURN] =
            (struct channel){.loss = channel.loss, .burst = channel.burst, .stall = channel.stall};
        snprintf(step->text, sizeof step->text, "%s",
                 channel.stall   ? "an outage"
                 : channel.rival ? "a rival uploads"
                                 : "alone");
        now_s = MIN(rival_s, outage_s);
        if (rival_s <= outage_s) {
            channel.rival = !channel.rival;
            rival_s += now_s < LENGTH_S ? between(rng, 4, 15) : 0;
        } else {
            channel.stall = !channel.stall;
            outage_s +=
                channel.stall ? between(rng, 1, 4) : 2 + exponential(rng, link->outage_gap_s);
        }
    }
}

static int draw_recording(struct rng *rng, const struct character *link, struct recording *out)
{
    double level = 0, owed_bits = 0, delay_s = link->delay_s, wobble = 0;
    double stalled_until_s = 0, lossy_until_s = 0, keep = exp(-TICK_S / link->swing_s);
    for (unsigned tick = 0; tick <= LENGTH_S / TICK_S; tick++) {
        double now_s = tick * TICK_S;
        level = keep * level + sqrt(1 - keep * keep) * link->swing * normal(rng);
        wobble = 0.9 * wobble + sqrt(1 - 0.9 * 0.9) * link->wobble_s * normal(rng);
        if (happens(rng, link->stall_gap_s))
            stalled_until_s = now_s + exponential(rng, link->stall_s);
        if (happens(rng, link->step_gap_s))
            delay_s = link->delay_s + exponential(rng, 0.02);
        if (happens(rng, link->burst_gap_s))
            lossy_until_s = now_s + exponential(rng, 0.03);
        owed_bits += now_s < stalled_until_s ? 0 : link->mean_bps * exp(level) * TICK_S;
        double bits = link->slot_s <= 0 || happens(rng, link->slot_s) ? owed_bits : 0;
        owed_bits -= bits;
        if (recording_add(out, llround(now_s * NS_PER_S), bits / TICK_S,
                          llround((delay_s + fabs(wobble)) * NS_PER_S),
                          now_s < lossy_until_s ? 0.6 : 0) < 0)
            return -ENOMEM;
    }
    return 0;
}

int rough_generate(struct schedule *schedule, uint64_t seed)
{
    struct rng rng = {rng_next(&(struct rng){seed})};
    struct character link = draw_character(&rng);
    struct channel channel = {0};
    channel.loss = maybe(&rng, 0.4, 0.002, 0.15);
    channel.burst = maybe(&rng, 0.5, 1.5, 5);
    channel.queue_ns = llround(between(&rng, 0.08, 0.8) * NS_PER_S);
    if (seed >= ROUGH_FIRST_WIDE)
        widen(&rng, &link, &channel);
    draw_steps(&rng, &link, channel, schedule);
    int status = draw_recording(&rng, &link, &schedule->recording);
    if (status == 0)
        schedule_match_return(schedule);
    return status;
}

bool rough_has_rivals(uint64_t seed)
{
    return draw_character(&(struct rng){rng_next(&(struct rng){seed})}).rivals;
}
