/* A Wi-Fi card in monitor mode, through libpcap. It may be absent, and come and go. One thread. */
#pragma once

#include "common/net/path_spec.h"
#include "common/net/udp.h"
#include "common/wire/keys.h"

#include <event2/event.h>

struct card_stats {
    bool open;
    uint64_t packets, damaged; /* heard; the second are not among the first unless they are used */
    uint64_t unsent;
    int64_t heard_ns;
    double signal_dbm; /* NaN until the card has said */
};

struct card;

/* The key names the link. `on_readable` is called when card_receive may have something. NULL when
 * memory is short. */
struct card *card_new(const struct path_spec *spec, const uint8_t key[WIRE_KEY_BYTES],
                      bool at_sender, struct event_base *base, event_callback_fn on_readable,
                      void *context);

/* Accepts NULL. */
void card_free(struct card *card);

/* The same card, with other options. */
void card_retune(struct card *card, const struct path_spec *spec);

/* Call now and then. It opens the card if it can, and logs why not, with the cure. */
void card_tend(struct card *card);

/* Returns whether it had a datagram. `*damaged` says that its checksum failed. */
bool card_receive(struct card *card, struct datagram *datagram, bool *damaged);

/* Sends nothing from a receiver's card that is one-way. */
void card_send(struct card *card, const uint8_t *bytes, size_t size);

const struct path_spec *card_spec(const struct card *card);
struct card_stats card_get_stats(const struct card *card);
