#include "sender/daemon/door.h"

#include "common/base/util.h"
#include "common/daemon/log.h"

#include <sodium.h>

/* A third of the 30 s for which consent lasts in RFC 7675. A receiver that hears nothing calls
 * twice a second, so this is many calls. */
#define CONSENT_NS (10 * NS_PER_S)

void door_init(struct door *door)
{
    *door = (struct door){0};
    randombytes_buf(door->gate.secret, sizeof door->gate.secret);
}

void door_take(struct door *door, struct udp *udp, const uint8_t key[WIRE_KEY_BYTES],
               const struct datagram *datagram)
{
    char address[ADDRESS_TEXT_BYTES];
    struct call call;
    if (call_read(&call, key, datagram->bytes, datagram->size) < 0 || call.offer) {
        door->refused++;
        return;
    }
    /* The receiver that we serve may move, as its NAT forgets it. Another waits until it has gone.
     */
    if (door->answered && call.caller != door->caller)
        return;
    if (!call_gate_check(&door->gate, datagram->arrival_ns,
                         address_format(&datagram->peer, address), &call)) {
        struct datagram *offer = udp_next(udp);
        call_write(&call, key, offer->bytes);
        offer->size = CALL_BYTES;
        offer->peer = datagram->peer;
        offer->local = datagram->local;
        udp_queue(udp);
        return;
    }
    if (!address_equal(&door->remote, &datagram->peer))
        log_info("a receiver calls from %s", address);
    door->gate.admissions++;
    door->remote = datagram->peer;
    door->local = datagram->local;
    door->caller = call.caller;
    door->heard_ns = datagram->arrival_ns;
}

void door_tend(struct door *door, int64_t now_ns)
{
    char address[ADDRESS_TEXT_BYTES];
    door->heard_ns = door->answered ? now_ns : door->heard_ns;
    if (!door->remote.any.sa_family || now_ns - door->heard_ns < CONSENT_NS)
        return;
    log_warn("%s has gone silent; waiting for a call", address_format(&door->remote, address));
    door->remote = (union address){0};
}
