/* The rate is the middle ground of three:
 *
 *   following  The link's present rate, steered to keep a small backlog. The link is then never
 *              idle, which congestion control needs in order to find that it has widened.
 *   mean       The link's mean rate. It takes over in a dip, and the backlog grows.
 *   limit      The link's present rate, steered to keep the backlog within the spare time. It takes
 *              over if the dip lasts, and is never exceeded.
 *
 * Every time here is a multiple of the spare time, so the behaviour changes smoothly with the
 * latency. The multiples were compared on recorded and generated links. Bolder ones gain a few
 * tenths of a dB in most dips, and lose more than that to missed deadlines in the deepest. */
#include "sender/core/smoothing.h"

#include "common/base/util.h"

/* The waits that `following` and `limit` steer to. The rest of the spare time is for a capacity
 * that falls further while the frame waits. */
#define USUAL_WAIT 0.03
#define MOST_WAIT 0.2
/* A wait that is longer than its aim by this much halves `following`, `limit` and `mean`. The limit
 * falls more steeply once the wait is over its aim than it rises under it. */
#define FOLLOWING_DRAIN 0.3
#define LIMIT_DRAIN 0.5
#define OVER_LIMIT_DRAIN 0.1
#define MEAN_DRAIN 0.7
/* The time constants of the two means. */
#define MEAN_MEMORY 3
#define LEAVING_MEMORY 0.2
/* Congestion control slows down to drain a queue for about this long at a time. With much more
 * spare time than that, the encoder takes no notice. */
#define QUEUE_DRAIN_NS (100.0 * NS_PER_MS)

/* Returns the factor on a rate, for a wait that exceeds its aim by `excess` drain times. */
static double steer(double excess)
{
    return excess > 0 ? 1 / (1 + excess) : 1 - excess;
}

static void follow(double *mean, double value, double step_ns, double memory_ns)
{
    *mean += (value - *mean) * step_ns / (step_ns + memory_ns);
}

double smoothing_next_bps(struct smoothing *smoothing, const struct smoothing_input *input)
{
    double spare_ns = input->spare_ns, wait_ns = input->wait_ns;
    double memory_ns = smoothing->rate_bps > 0 ? spare_ns : 0;
    follow(&smoothing->mean_bps, input->capacity_bps, input->interval_ns, MEAN_MEMORY * memory_ns);
    follow(&smoothing->leaving_bps, input->sending_bps * (1 - input->repair_share),
           input->interval_ns, LEAVING_MEMORY * memory_ns);
    double link_bps = input->sending_bps + (input->capacity_bps - input->sending_bps) * spare_ns /
                                               (spare_ns + QUEUE_DRAIN_NS);

    double following_bps = link_bps * steer((wait_ns - USUAL_WAIT * spare_ns) /
                                            (input->drain_ns + FOLLOWING_DRAIN * spare_ns));
    double mean_bps =
        smoothing->mean_bps * steer(wait_ns / (input->drain_ns + MEAN_DRAIN * spare_ns));
    /* The capacity may be overestimated, so the limit goes by what has lately left the backlog. */
    double leaving_bps = MIN(smoothing->leaving_bps, input->capacity_bps);
    double excess_ns = wait_ns * input->capacity_bps / leaving_bps - MOST_WAIT * spare_ns;
    double limit_drain = excess_ns > 0 ? OVER_LIMIT_DRAIN : LIMIT_DRAIN;
    double limit_bps = link_bps * steer(excess_ns / (input->drain_ns + limit_drain * spare_ns));
    return smoothing->rate_bps = MIN(MAX(following_bps, mean_bps), limit_bps);
}
