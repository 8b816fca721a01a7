/* The sender's socket and where it sends. A name is resolved without blocking, and again from time
 * to time; no failure of DNS or routing is fatal. */
#pragma once

#include "common/daemon/log.h"
#include "common/daemon/loop.h"
#include "common/daemon/settings.h"
#include "common/daemon/udp.h"
#include "sender/daemon/lookup.h"

struct uplink {
    struct udp udp;
    union address to;         /* unset until a name is resolved */
    struct endpoint endpoint; /* empty for a numeric address */
    const struct settings *settings;
    struct loop *loop;
    struct event *readable, *timer;
    event_callback_fn on_readable;
    void *context;

    struct lookup *lookup;
    int64_t resolved_ns;
    bool answered; /* set by the owner while a receiver reports */
    bool unreachable;
    struct log_limit dns_limit, move_limit, send_limit;
};

/* Returns 0, or a negative errno with a message. Call uplink_close in either case. */
int uplink_open(struct uplink *uplink, struct loop *loop, const struct settings *settings,
                event_callback_fn on_readable, void *context, struct error *error);
void uplink_close(struct uplink *uplink);

/* The larger size while the family is unknown, or may change. */
unsigned uplink_header_bytes(const struct uplink *uplink);

/* Queues the datagram that udp_next(&uplink->udp) gave; uplink_flush sends. */
void uplink_queue(struct uplink *uplink, struct datagram *datagram);
void uplink_flush(struct uplink *uplink, int64_t now_ns);
