#include "tools/emulator/damage.h"

#include "common/uep/markov.h"

#include <math.h>

/* How many trials pass before the next event, each having this probability. */
static double gap(struct rng *rng, double probability)
{
    return probability <= 0 ? INFINITY : floor(log1p(-rng_uniform(rng)) / log1p(-probability));
}

bool damage_loses(struct damage *damage, const struct channel *channel)
{
    if (channel->loss <= 0 || channel->loss >= 1)
        return (damage->losing = false) || channel->loss >= 1;
    struct markov chain = markov_gilbert(channel->loss, channel->burst);
    damage->losing =
        rng_uniform(&damage->rng) < (damage->losing ? 1 - chain.to_good : chain.to_bad);
    return damage->losing;
}

/* Flips each of bits `first` to `end` - 1 with this probability. */
static bool flip_bits(struct rng *rng, double probability, uint8_t *bytes, size_t first, size_t end)
{
    bool struck = false;
    for (double skip; (skip = gap(rng, probability)) < (double)(end - first); struck = true) {
        first += (size_t)skip;
        bytes[first / 8] ^= (uint8_t)(0x80 >> first % 8);
        first++;
    }
    return struck;
}

bool damage_bits(struct damage *damage, const struct channel *channel, uint8_t *bytes, size_t size)
{
    return flip_bits(&damage->rng, channel->ber, bytes, 0, 8 * size);
}

bool damage_symbols(struct damage *damage, const struct channel *channel, uint8_t *bytes,
                    size_t size)
{
    bool struck = false;
    size_t at = 0;
    for (double skip; (skip = gap(&damage->rng, channel->ser)) < (double)(size - at);
         struck = true) {
        at += (size_t)skip;
        bytes[at++] ^= (uint8_t)(1 + rng_below(&damage->rng, 255));
    }
    return struck;
}
