#include "tools/emulator/damage.h"

#include "common/base/markov.h"
#include "common/base/util.h"

#include <math.h>

/* The gain is held for this share of a Doppler period. */
#define FADE_STEP 0.02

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

/* Clarke's model: equal paths from all round, each with its own Doppler shift and phase. */
static double fade_gain(struct damage *damage, double periods)
{
    for (unsigned i = 0; !damage->has_paths && i < FADE_PATHS; i++) {
        damage->path_doppler[i] = cos(M_PI * (i + rng_uniform(&damage->rng)) / FADE_PATHS);
        damage->path_phase[i] = rng_uniform(&damage->rng);
    }
    damage->has_paths = true;
    double real = 0, imaginary = 0;
    for (unsigned i = 0; i < FADE_PATHS; i++) {
        double turns = periods * damage->path_doppler[i] + damage->path_phase[i];
        float angle = (float)(2 * M_PI * (turns - floor(turns)));
        real += cosf(angle);
        imaginary += sinf(angle);
    }
    return (real * real + imaginary * imaginary) / FADE_PATHS;
}

bool damage_bits(struct damage *damage, const struct channel *channel, uint8_t *bytes, size_t size)
{
    if (channel->doppler <= 0)
        return flip_bits(&damage->rng, channel_mean_ber(channel), bytes, 0, 8 * size);
    size_t step = (size_t)CLAMP(FADE_STEP / channel->doppler, 1, 1e9);
    bool struck = false;
    for (size_t at = 0; at < 8 * size; at += step) {
        double gain = fade_gain(damage, channel->doppler * (double)(damage->bits + at));
        struck |= flip_bits(&damage->rng, channel_ber_at(channel, gain), bytes, at,
                            MIN(at + step, 8 * size));
    }
    damage->bits += 8 * size;
    return struck;
}

static bool spoil_bytes(struct rng *rng, double probability, uint8_t *bytes, size_t size)
{
    bool struck = false;
    size_t at = 0;
    for (double skip; (skip = gap(rng, probability)) < (double)(size - at); struck = true) {
        at += (size_t)skip;
        bytes[at++] ^= (uint8_t)(1 + rng_below(rng, 255));
    }
    return struck;
}

bool damage_symbols(struct damage *damage, const struct channel *channel, uint8_t *bytes,
                    size_t size)
{
    if (channel->bad_ser <= 0)
        return spoil_bytes(&damage->rng, channel->ser, bytes, size);
    bool struck = false;
    for (size_t at = 0; at < size;) {
        /* A stay has no memory, so one that outlasts the buffer is drawn afresh in the next. */
        bool bad = damage->in_bad_state;
        double stay = 1 + gap(&damage->rng, 1 / (bad ? channel->bad_run : channel->good_run));
        size_t length = (size_t)MIN(stay, (double)(size - at));
        struck |=
            spoil_bytes(&damage->rng, bad ? channel->bad_ser : channel->ser, bytes + at, length);
        damage->in_bad_state ^= stay == (double)length;
        at += length;
    }
    return struck;
}
