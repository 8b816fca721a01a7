/* Decides when the next packet may leave. It spaces packets to a rate that may change at any time,
 * and keeps the bytes of every second under the ceiling. It also logs the time and size of each
 * packet, so that reports can be matched with what was sent. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define PACER_LOG_PACKETS 32768 /* how many of the latest packets are logged */

struct sent_packet {
    int64_t time_ns;
    uint64_t bytes_before; /* the total size of all earlier packets */
};

/* Sizes include IP and UDP headers. */
struct pacer {
    double ceiling_bps, rate_bps;
    unsigned max_packet_bytes; /* the largest packet that may be sent */
    unsigned packet_bytes;     /* the size of packet that frames are being cut for */
    int64_t credit_ns; /* after an idle time, packets may leave this far ahead of the rate */
    int64_t free_ns;   /* when the packets so far will have had their time at `rate_bps` */
    /* On a wide link, `lead_ns` of the credit is a lead. Packets that use it are spaced to
     * `peak_bps`, and frames are budgeted so that it is earned back before the next one. */
    int64_t lead_ns;
    double peak_bps;
    int64_t peak_free_ns;    /* when the packets so far will have had their time at `peak_bps` */
    uint64_t first, counter; /* the counters of the first packet and of the next one */
    uint64_t bytes;          /* the total size of all packets so far */
    /* The packets from this counter on leave room for one more within a second's worth of the
     * ceiling. So the next packet must wait until the one before this is a second old. */
    uint64_t window;
    struct sent_packet log[PACER_LOG_PACKETS];
};

void pacer_init(struct pacer *pacer, double ceiling_bps, unsigned max_packet_bytes,
                uint64_t first_counter);

/* Sets the part of the credit that may be spent at once. */
void pacer_set_credit(struct pacer *pacer, int64_t credit_ns);

/* Sets the lead, and the rate at which it may be spent. A lead that is added is usable at
 * once, and what has been spent of one that is taken away must still be earned back. */
void pacer_set_lead(struct pacer *pacer, int64_t lead_ns, double peak_bps);

/* Returns the earliest time for the next packet. */
int64_t pacer_next_ns(const struct pacer *pacer);

/* Logs a packet under `counter`, and advances that. The packet has been ready since `wanted_ns`. */
void pacer_sent(struct pacer *pacer, int64_t now_ns, int64_t wanted_ns, unsigned bytes);

/* Lets no packet leave before that time. */
void pacer_pause(struct pacer *pacer, int64_t until_ns);

/* Returns a packet's entry in the log, or NULL if it has not been sent or is too old. */
const struct sent_packet *pacer_find(const struct pacer *pacer, uint64_t counter);

/* Returns the size of a packet, which must be in the log. */
unsigned pacer_packet_bytes(const struct pacer *pacer, uint64_t counter);

/* Returns the rate that can be kept up indefinitely: `rate_bps`, or a little under the ceiling. */
double pacer_sustained_bps(const struct pacer *pacer);

/* Returns how many bytes may leave from now until that time, without using the lead. The result is
 * negative if the packets already sent use up the time beyond it. */
double pacer_room_bytes(const struct pacer *pacer, int64_t now_ns, int64_t until_ns);
