/* One network path from a sender, as the receiver knows it: its keys, its measurements of loss,
 * delay and rate, and the reports that take those back to the sender. */
#pragma once

#include "receiver/link/arrivals.h"
#include "receiver/link/clock_sync.h"
#include "receiver/link/queue_delay.h"

#include "common/base/ecn.h"
#include "common/base/util.h"
#include "common/wire/report.h"
#include "common/wire/stream_header.h"

/* What a path's reports must know of its session. */
struct report_terms {
    bool awaits_proof;       /* the sender has yet to answer our challenge */
    bool when_idle;          /* the sender wants reports even while nothing arrives */
    bool waiting_for_repair; /* the screen is waiting for a frame that only repair can complete */
    bool lacks_slices;       /* a frame is incomplete, and the latency is short */
    bool lists_missing; /* the sender wants missing packets listed, even if it offers no repair */
    uint32_t latency_ms;
    double arrival_bps; /* the sum over all paths in use */
};

struct path_in {
    srtp_t srtp; /* for reports; NULL until the path is open */
    struct session_keys keys;
    uint64_t header_counter;     /* the packet counter of its newest stream header */
    bool salvage;                /* its packets have a guard, so damaged ones can be used */
    bool offers_repair;          /* its latest packet said that the sender repairs losses */
    unsigned guard;              /* the strength of guard seen last, which salvage tries first */
    int64_t heard_ns, slices_ns; /* when any packet last came, and when one with slices did */

    struct arrivals arrivals;
    struct clock_sync sync;
    struct event_rate symbols; /* the symbol error rate */
    struct queue_delay queue;
    int64_t congested_ns; /* since when the queueing delay has been high; NEVER_NS if it is low */

    bool reads_ecn;                        /* the codepoint of its latest packet was known */
    uint64_t ecn_packets[ECN_UNKNOWN + 1]; /* how many have arrived with each */

    double arrival_bps;          /* smoothed */
    int64_t rate_start_ns;       /* when the present window of that measurement began */
    uint64_t rate_start_bytes;   /* the bytes that had arrived by then */
    int64_t quickest_transit_ns; /* the least transit since the last report */

    /* The highest packet counter is sampled at intervals. These are the last two samples, newest
     * first, and the time of the newest. Missing packets are listed at least back to the older. */
    uint64_t listed_from[2];
    int64_t listed_ns;

    int64_t report_due_ns, reported_ns; /* when the next report is due, and the last was written */
    int64_t urgent_until_ns; /* until then reports are frequent, because of a recent loss */
    uint64_t reported_highest, reported_lost; /* as of the last report */
    unsigned report_bytes;                    /* the size of the last, less its ECN counts */
    uint64_t name;                            /* the identifier that its reports carry */
    uint32_t reports;                         /* under that identifier */
};

/* Starts from the path's first authenticated packet, which the caller then adds as any other. The
 * sender's clock read `sent_ns` then. Returns 0 or -EIO. */
int path_in_open(struct path_in *path, int64_t now_ns, int64_t sent_ns,
                 const struct session_keys *keys, uint64_t counter, uint64_t name);
void path_in_close(struct path_in *path);

/* Records a new, authenticated packet. Returns when it was sent, on the sender's clock. */
int64_t path_in_add_packet(struct path_in *path, int64_t now_ns, const struct packet_head *head,
                           size_t size, const struct report_terms *terms);
/* Counts the ECN codepoint of the packet that has just been recorded. */
void path_in_add_ecn(struct path_in *path, enum ecn ecn);
/* Adds checked symbols, and the errors among them, to the estimate of the symbol error rate. */
void path_in_add_symbols(struct path_in *path, int64_t now_ns, const struct rs_tally *tally);

/* Returns the estimates of packet loss, burst length and symbol error rate. */
struct uep_channel path_in_channel(const struct path_in *path);
/* Returns the time between two reports when nothing is urgent. */
int64_t path_in_report_interval_ns(const struct path_in *path, const struct report_terms *terms);

/* Adds the path's measurements to `report`, and writes it. Returns its size; 0 if libsrtp fails. */
size_t path_in_report(struct path_in *path, int64_t now_ns, struct report *report,
                      const struct report_terms *terms, struct rs_codec *rs,
                      uint8_t out[REPORT_MAX_BYTES]);
