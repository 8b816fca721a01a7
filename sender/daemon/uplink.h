/* One of the sender's paths: a UDP socket, one that waits for a receiver's call, or a Wi-Fi card.
 * No failure of DNS, routing or an interface is fatal once it has started. */
#pragma once

#include "sender/link/path_config.h"

#include "common/daemon/daemon.h"
#include "common/net/card.h"

struct uplink_hooks {
    void *context;
    void (*report)(void *context, unsigned index, const struct datagram *datagram);

    /* After reports; and with `changed`, when a path may have come, gone or moved. */
    void (*settle)(void *context, bool changed);
};

struct uplink_stats {
    const char *state; /* NULL while it has somewhere to send; otherwise why not, for status */
    uint64_t unsent, refused_calls;
    double signal_dbm; /* NaN if there is none */
};

struct uplink;

/* Returns 0, or a negative errno with a message. */
int uplink_new(struct uplink **uplink, unsigned index, const struct path_spec *spec,
               struct daemon *daemon, const struct uplink_hooks *hooks, struct error *error);

/* Accepts NULL. */
void uplink_free(struct uplink *uplink);

const struct path_spec *uplink_spec(const struct uplink *uplink);

/* The same way, with other options. */
void uplink_retune(struct uplink *uplink, const struct path_spec *spec);

/* What the core should know of it now. */
struct path_config uplink_config(const struct uplink *uplink);
bool uplink_is_multicast(const struct uplink *uplink);

/* Whether a receiver reports on it. */
void uplink_set_answered(struct uplink *uplink, bool answered);

void uplink_queue(struct uplink *uplink, const uint8_t *bytes, size_t size, enum ecn ecn);
void uplink_flush(struct uplink *uplink, int64_t now_ns);

struct uplink_stats uplink_get_stats(const struct uplink *uplink);
