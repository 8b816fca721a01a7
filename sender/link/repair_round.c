#include "sender/link/repair_round.h"

#include "common/base/util.h"

#include <math.h>

/* For an indivisible frame. With three, the frames behind it lose more than it gains: 0.3 dB at 3
 * Mb/s. */
#define LAST_SPARE_BURSTS 2

/* A round sends what is known to be missing, and what it can expect to lose. It is the last if,
 * once it has been sent and reported, another would not have the time to outlast a burst; it then
 * covers bad luck too. Spare slices that would leave too late only hold up the next frame. */
struct repair_round repair_round_plan(const struct round_terms *terms,
                                      const struct uep_channel *channel)
{
    if (!terms->missing)
        return (struct repair_round){0};
    double loss = MIN(channel->loss, 0.5), burst = MAX(channel->burst, 1);
    double guard = terms->indivisible && loss > 0 ? burst : 0;
    double plain = round(terms->missing / (1 - loss) + guard);
    if ((double)(terms->left_ns - terms->round_ns) >=
        (plain + LAST_SPARE_BURSTS * guard) * terms->slice_ns)
        return (struct repair_round){(unsigned)plain, false};

    double bad_luck = sqrt(loss * burst * (terms->missing + terms->open));
    double most =
        (terms->missing + terms->open * loss + bad_luck) / (1 - loss) + LAST_SPARE_BURSTS * guard;
    return (struct repair_round){
        (unsigned)lround(CLAMP((double)terms->left_ns / terms->slice_ns, plain, MAX(most, plain))),
        true};
}
