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
static unsigned buckets_before_change(const struct tracker *tracker)
{
    const struct tally *total = &tracker->total;
    if (total->hits <= 0)
        return 0;
    double burst = total->hits / MAX(total->runs, 1);
    double clumping = CLAMP(2 * burst * (1 - total->hits / total->trials) - 1, 1, MAX_CLUMPING);
    double best = log_likelihood(total) + CHANGE_EVIDENCE * clumping / 2;

    struct tally older = {0}, newer = *total;
    unsigned change = 0;
    for (unsigned i = 0; i + 1 < tracker->count; i++) {
        accumulate(&older, &tracker->closed[i], 1);
        accumulate(&newer, &tracker->closed[i], -1);
        double split = log_likelihood(&older) + log_likelihood(&newer);
        if (split > best) {
            best = split;
            change = i + 1;
        }
    }
    return change;
}

static void forget(struct tracker *tracker, unsigned buckets)
{
    for (unsigned i = 0; i < buckets; i++)
        accumulate(&tracker->total, &tracker->closed[i], -1);
    tracker->count -= buckets;
    memmove(tracker->closed, tracker->closed + buckets, tracker->count * sizeof *tracker->closed);
}

void tracker_add(struct tracker *tracker, int64_t now_ns, struct tally tally)
{
    if (tracker->open.trials <= 0)
        tracker->opened_ns = now_ns;
    accumulate(&tracker->open, &tally, 1);
    accumulate(&tracker->total, &tally, 1);
    if (now_ns - tracker->opened_ns < tracker->bucket_ns ||
        tracker->open.trials < tracker->bucket_trials)
        return;

    forget(tracker, tracker->count == tracker->memory);
    tracker->closed[tracker->count++] = tracker->open;
    tracker->open = (struct tally){0};
    forget(tracker, buckets_before_change(tracker));
}
