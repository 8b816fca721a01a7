#include "receiver/link/arrivals.h"

#include "common/base/util.h"

#include <string.h>

/* A gap this long, in both time and packets, is an outage: no parity would have bridged it. */
#define OUTAGE_NS (300 * NS_PER_MS)
#define OUTAGE_PACKETS 24
#define MAX_REORDER_NS (500 * NS_PER_MS)
#define REORDER_MEMORY_NS (3 * NS_PER_S)

void arrivals_init(struct arrivals *arrivals, int64_t now_ns, uint64_t first, int64_t sent_ns)
{
    *arrivals = (struct arrivals){
        .first = first,
        .highest = first,
        .highest_ns = now_ns,
        .highest_sent_ns = sent_ns,
        .settled = first,
        .settling = first,
        .settling_ns = now_ns,
        .loss = {.bucket_ns = 100 * NS_PER_MS, .bucket_trials = 16, .memory = EVENT_RATE_BUCKETS},
    };
}

bool arrivals_has(const struct arrivals *arrivals, uint64_t counter)
{
    if (counter > arrivals->highest)
        return false;
    return counter < arrivals->first || arrivals->highest - counter >= ARRIVALS_WINDOW ||
           arrivals->seen[counter % ARRIVALS_WINDOW / 64] >> counter % 64 & 1;
}

static void settle(struct arrivals *arrivals, int64_t now_ns, bool congested)
{
    struct tally tally = {0};
    for (; arrivals->settled < arrivals->settling; arrivals->settled++) {
        bool lost = !arrivals_has(arrivals, arrivals->settled);
        if (lost && arrivals->excused) {
            arrivals->excused--;
            continue;
        }
        tally.trials++;
        tally.hits += lost;
        tally.runs += lost && !arrivals->in_burst;
        arrivals->in_burst = lost;
    }
    arrivals->lost += (uint64_t)tally.hits;
    if (!congested)
        event_rate_add(&arrivals->loss, now_ns, tally);
    arrivals->settling = arrivals->highest;
    arrivals->settling_ns = now_ns;
}

static void advance(struct arrivals *arrivals, int64_t now_ns, uint64_t counter, int64_t sent_ns)
{
    uint64_t gap = counter - arrivals->highest;
    uint64_t own = MIN(gap - 1, arrivals->dropped_here);
    int64_t silence_ns = CLAMP(now_ns - arrivals->highest_ns, 0, REORDER_MEMORY_NS);
    if (gap >= ARRIVALS_WINDOW / 2 || (gap > OUTAGE_PACKETS && silence_ns > OUTAGE_NS)) {
        arrivals->lost += gap - 1 - own;
        arrivals->excused = own = 0;
        arrivals->settled = arrivals->settling = counter;
    }
    arrivals->excused += own;
    arrivals->dropped_here = 0;
    if (gap >= ARRIVALS_WINDOW)
        memset(arrivals->seen, 0, sizeof arrivals->seen);
    for (uint64_t i = arrivals->highest + 1; gap < ARRIVALS_WINDOW && i <= counter; i++)
        arrivals->seen[i % ARRIVALS_WINDOW / 64] &= ~(UINT64_C(1) << i % 64);
    arrivals->reorder_ns -= DIV_CEIL(arrivals->reorder_ns * silence_ns, REORDER_MEMORY_NS);
    arrivals->highest = counter;
    arrivals->highest_ns = now_ns;
    arrivals->highest_sent_ns = sent_ns;
}

void arrivals_add(struct arrivals *arrivals, int64_t now_ns, uint64_t counter, int64_t sent_ns,
                  unsigned bytes, bool congested)
{
    if (counter > arrivals->highest) {
        advance(arrivals, now_ns, counter, sent_ns);
    } else if (counter < arrivals->highest) {
        int64_t behind_ns = now_ns - arrivals->highest_ns + arrivals->highest_sent_ns - sent_ns;
        arrivals->reorder_ns = CLAMP(behind_ns, arrivals->reorder_ns, MAX_REORDER_NS);
        arrivals->lost -= counter < arrivals->settled && arrivals->lost;
    }
    arrivals->seen[counter % ARRIVALS_WINDOW / 64] |= UINT64_C(1) << counter % 64;
    arrivals->packets++;
    arrivals->bytes += bytes;
    if (now_ns - arrivals->settling_ns > arrivals->reorder_ns * 5 / 4 + 2 * NS_PER_MS)
        settle(arrivals, now_ns, congested);
}

void arrivals_estimate(const struct arrivals *arrivals, struct uep_channel *channel)
{
    const struct tally *total = &arrivals->loss.total;
    channel->samples = total->trials;
    channel->loss = total->trials > 0 ? total->hits / total->trials : 0;
    channel->burst = total->hits / MAX(total->runs, 1);
}
