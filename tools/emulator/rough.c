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
    double burst_gap_s; /* between spells of heavy loss */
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
    struct character link;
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
    struct channel back = {.loss = channel.loss, .burst = channel.burst};

    for (int64_t start_ns = 0; start_ns < LENGTH_S * NS_PER_S; channel.rival = !channel.rival) {
        schedule_add(schedule, start_ns, &channel);
        struct step *step = &schedule->step[schedule->count - 1];
        step->channel[RETURN] = back;
        snprintf(step->text, sizeof step->text, "%s", channel.rival ? "a rival uploads" : "alone");
        start_ns += llround((link.rivals ? between(&rng, 4, 15) : LENGTH_S) * NS_PER_S);
    }
    int status = draw_recording(&rng, &link, &schedule->recording);
    if (status == 0)
        schedule_match_return(schedule);
    return status;
}
