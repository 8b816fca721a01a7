#include "common/uep/aljc.h"

#include "common/base/util.h"
#include "common/uep/expect.h"

#include <errno.h>
#include <math.h>

unsigned aljc_video_packets(const struct uep_channel *channel)
{
    /* A report gives a loss rate, not one codeword's losses, so the cost is averaged over those. An
     * error uses up parity as two losses do. */
    struct markov chain = markov_gilbert(channel->loss + 2 * channel->ser, channel->burst);
    double lost[ALJC_PACKETS + 1], stays_lost = 0, least = INFINITY;
    markov_counts(&chain, ALJC_PACKETS, lost);
    unsigned best = 1;
    for (unsigned video = 1; video <= ALJC_PACKETS; video++) {
        unsigned too_many = ALJC_PACKETS - video + 1;
        stays_lost += lost[too_many] * too_many / ALJC_PACKETS;
        if (stays_lost + 1.0 / video < least) {
            least = stays_lost + 1.0 / video;
            best = video;
        }
    }
    return best;
}

int aljc_plan(const struct uep_problem *problem, unsigned video_packets, struct plan *plan)
{
    const struct uep_grid *grid = &problem->model->grid;
    unsigned n = model_long_n(problem->model);
    long k = lround((double)n * video_packets / ALJC_PACKETS);
    plan->count = 1;
    plan->blocks = grid->blocks;
    plan->piece[0] =
        (struct piece){.run[0] = {(uint8_t)n, (uint8_t)MAX(k, 1), (uint16_t)grid->columns}};
    return uep_plan_fits(problem, plan) ? 0 : -ENOSPC;
}
