/* A non-blocking UDP socket that reads and writes in batches. One thread. */
#pragma once

#include "common/base/ecn.h"
#include "common/net/address.h"

#include <stdint.h>

#define UDP_BATCH 32
#define UDP_BUFFER_BYTES (4 << 20)
#define UDP_MAX_BYTES 2048 /* a longer datagram is cut to this */

struct datagram {
    uint8_t bytes[UDP_MAX_BYTES];
    size_t size;
    union address peer;
    union address local;     /* the address that it came to, or should leave from; may be unset */
    int64_t arrival_ns;      /* on the monotonic clock */
    uint32_t dropped_before; /* since the one before, for want of buffer */
    enum ecn ecn;            /* as it arrived, or should leave */
};

struct udp {
    int fd, family;
    int buffer_bytes;      /* what the kernel granted of UDP_BUFFER_BYTES */
    uint64_t dropped;      /* arrivals for which the receive buffer had no room */
    uint32_t kernel_drops; /* those, and packets with a bad checksum, which are the link's loss */
    unsigned backlog;      /* read since the buffer was last empty */
    bool was_full;         /* ... or before that, which the next arrival tells of */
    uint64_t unsent;
    int send_error;   /* the latest errno, for the caller to report and clear */
    int64_t floor_ns; /* no packet still unread arrived before this */
    int64_t
        wall_lead_ns; /* of the wall clock over the monotonic one, at the last read; 0 at first */
    bool after_pause; /* that lead has jumped, and the buffer has not been emptied since */
    unsigned queued;
    struct datagram in[UDP_BATCH], out[UDP_BATCH];
};

/* Binds to `address` ([::] takes both families), and joins it if it is a multicast group, on
 * `interface` if that is not empty. Returns 0, or a negative errno with a message. */
int udp_listen(struct udp *udp, const union address *address, const char *interface,
               struct error *error);

/* Puts a new socket for a group behind the same descriptor, if it can. Nothing may be watching it.
 */
bool udp_listen_again(struct udp *udp, const union address *address, const char *interface);

/* A socket for sending to addresses of `family`. */
int udp_open(struct udp *udp, int family, struct error *error);
void udp_close(struct udp *udp);

/* Whether to send without UDP checksums, so that damaged packets reach the far socket. */
void udp_set_unchecked(struct udp *udp, bool unchecked);

/* Reads what has arrived, up to a batch, into udp->in. Returns how many. */
unsigned udp_receive(struct udp *udp);

/* Fill the datagram that udp_next returns, then call udp_queue. What cannot be sent is counted. */
struct datagram *udp_next(struct udp *udp);
void udp_queue(struct udp *udp);
void udp_flush(struct udp *udp);
