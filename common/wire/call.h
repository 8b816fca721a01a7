/* How a receiver makes the first contact. It calls; the sender offers a cookie that is bound to the
 * call's address; and it calls again with the cookie. That proves both the key, and that it
 * receives at that address. The sender keeps nothing until then, and its offer is no larger than
 * the call. */
#pragma once

#include "common/wire/keys.h"

#include <stdbool.h>

#define CALL_BYTES 40

struct call {
    bool offer;      /* from the sender */
    uint64_t caller; /* random, and new at each start of a receiver */
    uint64_t cookie;
};

void call_write(const struct call *call, const uint8_t shared[WIRE_KEY_BYTES],
                uint8_t out[CALL_BYTES]);

/* Whether the datagram has the shape of one, and so is no packet of another kind. */
bool call_resembles(const uint8_t *bytes, size_t size);

/* Returns 0, -EBADMSG, or -EACCES if the key does not fit. */
int call_read(struct call *call, const uint8_t shared[WIRE_KEY_BYTES], const uint8_t *bytes,
              size_t size);

/* The sender's side. Zero it, then fill `secret` with random bytes. */
struct call_gate {
    uint8_t secret[WIRE_TAG_KEY_BYTES];
    uint64_t admissions; /* each spoils the cookies before it, so that none serves twice */
};

/* Returns whether an authentic call from this address, in any one form of it, has a good cookie.
 * If not, the call becomes the offer to send back. */
bool call_gate_check(const struct call_gate *gate, int64_t now_ns, const char *address,
                     struct call *call);
