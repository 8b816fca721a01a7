/* What a channel does to bytes and to whole packets. Seeded; its state runs on from call to call.
 */
#pragma once

#include "common/base/channel.h"
#include "common/base/rng.h"

#include <stddef.h>

/* Zero it, then seed `rng`. */
struct damage {
    struct rng rng;
    bool losing;
};

/* Whether the next packet is lost. */
bool damage_loses(struct damage *damage, const struct channel *channel);

/* Apply the channel's errors of bits, and of whole bytes. Each returns whether it struck. */
bool damage_bits(struct damage *damage, const struct channel *channel, uint8_t *bytes, size_t size);
bool damage_symbols(struct damage *damage, const struct channel *channel, uint8_t *bytes,
                    size_t size);
