#include "common/base/markov.h"

#include "common/base/util.h"

#include <assert.h>
#include <math.h>

#define MAX_STEPS 255
#define NEGLIGIBLE 1e-18 /* also keeps the recursion clear of slow subnormal numbers */

struct markov markov_gilbert(double share, double burst)
{
    share = CLAMP(share, 0, 0.999);
    double to_good = MIN(1 / MAX(burst, 1), 1 - share);
    return (struct markov){share * to_good / (1 - share), to_good, 0, 1};
}

struct markov markov_interleave(struct markov chain, double depth)
{
    double mixing = chain.to_bad + chain.to_good;
    if (mixing <= 0 || mixing >= 1)
        return chain;
    double scale = (1 - pow(1 - mixing, depth)) / mixing;
    chain.to_bad *= scale;
    chain.to_good *= scale;
    return chain;
}

void markov_counts(const struct markov *chain, unsigned steps, double *probability)
{
    assert(steps <= MAX_STEPS);
    /* By the state of the latest step. Index m + 1 holds m events, so that index 0 stays zero. */
    double good[MAX_STEPS + 2] = {0}, bad[MAX_STEPS + 2] = {0};
    const double to_bad = chain->to_bad, to_good = chain->to_good;
    const double in_good = chain->in_good, in_bad = chain->in_bad;
    bad[1] = to_bad / (to_bad + to_good);
    good[1] = 1 - bad[1];

    unsigned low = 1, high = 1;
    for (unsigned step = 0; step < steps; step++) {
        double good_below = 0, bad_below = 0;
        high++;
        for (unsigned m = low; m <= high; m++) {
            double now_good = good[m] * (1 - to_bad) + bad[m] * to_good;
            double now_bad = good[m] * to_bad + bad[m] * (1 - to_good);
            good[m] = now_good * (1 - in_good) + good_below * in_good;
            bad[m] = now_bad * (1 - in_bad) + bad_below * in_bad;
            good_below = now_good;
            bad_below = now_bad;
        }
        for (; high > low && good[high] + bad[high] < NEGLIGIBLE; high--)
            good[high] = bad[high] = 0;
        for (; low < high && good[low] + bad[low] < NEGLIGIBLE; low++)
            good[low] = bad[low] = 0;
    }
    for (unsigned m = 0; m <= steps; m++)
        probability[m] = good[m + 1] + bad[m + 1];
}
