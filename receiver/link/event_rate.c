#include "receiver/link/event_rate.h"

#include "common/base/util.h"

#include <math.h>
#include <string.h>

/* Twice the log likelihood ratio at which one rate no longer explains the old and the new buckets.
 * A steady channel passes it about once in a few minutes, and then only loses its history. */
#define CHANGE_EVIDENCE 18.0
#define MAX_CLUMPING 15.0

static void accumulate(struct tally *sum, const struct tally *part, double sign)
{
    sum->trials += sign * part->trials;
    sum->hits += sign * part->hits;
    sum->runs += sign * part->runs;
}

static double log_likelihood(const struct tally *tally)
{
    double misses = tally->trials - tally->hits;
    return (tally->hits > 0 ? tally->hits * log(tally->hits / tally->trials) : 0) +
           (misses > 0 ? misses * log(misses / tally->trials) : 0);
}

/* How many of the oldest buckets belong to another channel than the rest. */
static unsigned buckets_before_change(const struct event_rate *rate)
{
    const struct tally *total = &rate->total;
    if (total->hits <= 0)
        return 0;
    double burst = total->hits / MAX(total->runs, 1);
    double clumping = CLAMP(2 * burst * (1 - total->hits / total->trials) - 1, 1, MAX_CLUMPING);
    double best = log_likelihood(total) + CHANGE_EVIDENCE * clumping / 2;

    struct tally older = {0}, newer = *total;
    unsigned change = 0;
    for (unsigned i = 0; i + 1 < rate->count; i++) {
        accumulate(&older, &rate->closed[i], 1);
        accumulate(&newer, &rate->closed[i], -1);
        double split = log_likelihood(&older) + log_likelihood(&newer);
        if (split > best) {
            best = split;
            change = i + 1;
        }
    }
    return change;
}

static void forget(struct event_rate *rate, unsigned buckets)
{
    for (unsigned i = 0; i < buckets; i++)
        accumulate(&rate->total, &rate->closed[i], -1);
    rate->count -= buckets;
    memmove(rate->closed, rate->closed + buckets, rate->count * sizeof *rate->closed);
}

void event_rate_add(struct event_rate *rate, int64_t now_ns, struct tally tally)
{
    if (rate->open.trials <= 0)
        rate->opened_ns = now_ns;
    accumulate(&rate->open, &tally, 1);
    accumulate(&rate->total, &tally, 1);
    if (now_ns - rate->opened_ns < rate->bucket_ns || rate->open.trials < rate->bucket_trials)
        return;

    forget(rate, rate->count == rate->memory);
    rate->closed[rate->count++] = rate->open;
    rate->open = (struct tally){0};
    forget(rate, buckets_before_change(rate));
}
