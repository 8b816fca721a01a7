/* The envelope of a side message (docs/wire-format.md). */
#pragma once

#include "common/wire/keys.h"

#include <stdbool.h>

/* Who wrote it: 0 for the sender, and otherwise a receiver's random identifier. */
struct side_envelope {
    uint64_t author, counter;
};

size_t side_envelope_bytes(uint64_t author);

/* Returns the size written to `out`. */
size_t side_seal(const struct session_keys *keys, const struct side_envelope *envelope,
                 const uint8_t *plain, size_t size, uint8_t *out);

/* Returns the size written to `plain`, which has room for `size`; or -EBADMSG. */
int side_unseal(const struct session_keys *keys, bool from_receiver, const uint8_t *bytes,
                size_t size, struct side_envelope *envelope, uint8_t *plain);

/* Whether a datagram that came back, perhaps damaged, is a side message and no report. */
bool side_resembles(const uint8_t *bytes, size_t size);
