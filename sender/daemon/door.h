/* Where receivers call the sender. It holds the one address that has proved both the key and that
 * it receives there, for as long as that is heard from. */
#pragma once

#include "common/net/udp.h"
#include "common/wire/call.h"

struct door {
    struct call_gate gate;
    union address remote, local; /* the first is unset while nobody is admitted */
    uint64_t caller;
    int64_t heard_ns;
    bool answered; /* the owner sets it while the receiver reports */
    uint64_t refused;
};

void door_init(struct door *door);

/* Takes a datagram that resembles a call, and answers it through `udp`. */
void door_take(struct door *door, struct udp *udp, const uint8_t key[WIRE_KEY_BYTES],
               const struct datagram *datagram);

/* Forgets a receiver that has gone silent. */
void door_tend(struct door *door, int64_t now_ns);
