/* A rate 1/2 code over a whole short message, for stream headers and reports on links that deliver
 * damaged packets. The message stays in front, and the code follows from the packet's size. */
#pragma once

#include "common/fec/rs.h"

size_t armour_size(size_t message_bytes);

/* Works in place: `bytes` has room for armour_size(size), which is returned. */
size_t armour_wrap(struct rs_codec *rs, uint8_t *bytes, size_t size);

/* Writes the message to `out`, which has room for `size` / 2. Returns its size, or -EBADMSG. */
int armour_unwrap(struct rs_codec *rs, const uint8_t *bytes, size_t size, uint8_t *out,
                  struct rs_tally *tally);

/* The size of the message in front, supposing that the packet is armoured and undamaged; or 0. */
size_t armour_peek(const uint8_t *bytes, size_t size);
