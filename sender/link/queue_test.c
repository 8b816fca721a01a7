#include "sender/link/queue_test.h"

#include "common/base/util.h"

/* The longest pause, which is shorter than what a viewer takes for a freeze. */
#define MAX_PAUSE_NS (150 * NS_PER_MS)
/* The result is known once so many packets after the pause have been reported. */
#define PACKETS_AFTER 3

/* The pause need not be longer than it takes to empty the queue. It begins when the next packet
 * could have left, and is extended by the length of one of the pacer's bursts. */
static void start_pause(struct queue_test *test, const struct congestion_tuning *tuning,
                        const struct queue_sample *sample)
{
    double wanted_ns = tuning->pause_ns + tuning->pause_tolerances * (double)sample->tolerance_ns;
    int64_t emptying_ns = sample->delay->standing_queue_ns + sample->tolerance_ns;
    test->pause_ns = MIN(MIN(emptying_ns, (int64_t)wanted_ns), MAX_PAUSE_NS);
    test->pause_until_ns = MAX(sample->now_ns, pacer_next_ns(sample->pacer)) + test->pause_ns +
                           sample->pacer->credit_ns;
    test->first_after = sample->pacer->counter;
    test->after_ns = NEVER_NS;
}

double queue_test_advance(struct queue_test *test, const struct congestion_tuning *tuning,
                          const struct queue_sample *sample)
{
    const struct path_delay *delay = sample->delay;
    if (!test->pause_ns) {
        test->weighted_age_ns += (double)sample->step_ns * (double)delay->standing_queue_ns /
                                 (double)sample->tolerance_ns;
        if (test->weighted_age_ns <
            tuning->test_age_ns + tuning->test_round_trips * (double)delay->base_round_trip_ns)
            return -1;
        start_pause(test, tuning, sample);
    }
    if (sample->latest->counter < test->first_after)
        test->before_ns = sample->latest->transit_ns;
    else
        test->after_ns = MIN(test->after_ns, sample->latest->transit_ns);
    if (sample->latest->counter + 1 < test->first_after + PACKETS_AFTER)
        return -1;

    /* Our share is the fall of the transit, over the fall that a queue of ours alone would show. */
    int64_t expected_ns =
        test->pause_ns - (test->pause_ns > delay->standing_queue_ns ? sample->tolerance_ns : 0);
    double share = (double)(test->before_ns - test->after_ns) / (double)MAX(expected_ns, 1);
    *test = (struct queue_test){0};
    return MAX(share, 0);
}
