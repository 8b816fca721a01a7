/* What a channel does to bytes and to whole packets. Seeded; its state runs on from call to call.
 */
#pragma once

#include "common/base/channel.h"
#include "common/base/rng.h"

#include <stddef.h>

#define FADE_PATHS 24

/* Zero it, then seed `rng`. */
struct damage {
    struct rng rng;
    bool losing, in_bad_state;
    uint64_t bits; /* sent so far: the clock of fading */
    bool has_paths;
    double path_doppler[FADE_PATHS], path_phase[FADE_PATHS];
};

/* Whether the next packet is lost. */
bool damage_loses(struct damage *damage, const struct channel *channel);

/* Apply the channel's errors of bits, and of whole bytes. Each returns whether it struck. */
bool damage_bits(struct damage *damage, const struct channel *channel, uint8_t *bytes, size_t size);
bool damage_symbols(struct damage *damage, const struct channel *channel, uint8_t *bytes,
                    size_t size);
