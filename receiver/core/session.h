/* One sender as the receiver knows it: keys, stream header, measurements and reports. */
#pragma once

#include "common/base/util.h"
#include "common/wire/report.h"
#include "common/wire/stream_header.h"
#include "receiver/link/arrivals.h"
#include "receiver/link/clock_sync.h"
#include "receiver/link/queue_delay.h"

struct session {
    srtp_t srtp; /* for reports; NULL in a free slot */
    struct session_keys keys;
    uint64_t challenge;
    bool proven; /* the sender answered the challenge, so this is no recording */
    struct stream_header header;
    uint64_t header_counter;
    bool salvage, offers_repair;
    unsigned guard; /* the level seen last */
    int64_t heard_ns;

    struct arrivals arrivals;
    struct clock_sync sync;
    struct event_rate symbols;

    struct queue_delay queue;
    int64_t congested_ns; /* since when the queue has stood high */
    double arrival_bps;
    int64_t rate_start_ns;
    uint64_t rate_start_bytes;

    int64_t quickest_transit_ns; /* since the last report */
    /* The highest counter at the last two of some moments; missing packets are listed back to the
     * older. */
    uint64_t listed_from[2];
    int64_t listed_ns;

    bool wants_key;
    uint64_t broken_frame;
    int64_t report_due_ns, reported_ns, news_ns;
    uint64_t reported_highest, reported_lost;
    unsigned report_bytes;
    uint32_t reports; /* under the present identifier */
};

/* Starts from the session's first authenticated packet, which the caller then adds as any other.
 * Returns 0 or -EIO. */
int session_open(struct session *session, int64_t now_ns, const struct session_keys *keys,
                 const struct packet_head *head, uint64_t challenge);
void session_close(struct session *session);
/* Takes a new identifier, and so a new key for reports. The sender takes it for a new receiver. */
void session_rename(struct session *session);

/* Records a new, authenticated packet. Returns when it was sent, on the sender's clock. */
int64_t session_add_packet(struct session *session, int64_t now_ns, const struct packet_head *head,
                           size_t size);
void session_add_header(struct session *session, const struct packet_head *head,
                        const struct stream_header *header);
void session_add_symbols(struct session *session, int64_t now_ns, const struct rs_tally *tally);

/* Whether the references are intact as of this frame. Reports ask for a key frame until it is. */
void session_note_chain(struct session *session, int64_t now_ns, uint64_t frame, bool whole);

/* A slow decoder may not take the whole latency: no packet would then arrive in time. */
static inline int64_t session_decoding_limit_ns(const struct session *session)
{
    return MAX(session->header.latency_ms, session->header.most_latency_ms) * NS_PER_MS * 3 / 5;
}

struct uep_channel session_channel(const struct session *session);

/* There is a newer picture to name. It is worth a report somewhat before its time. */
void session_note_held(struct session *session, int64_t now_ns);

/* Completes and writes the report that is due, and returns its size; 0 if libsrtp fails. `playout`
 * has what concerns the frames' decoding and showing. */
size_t session_report(struct session *session, int64_t now_ns, const struct report *playout,
                      struct rs_codec *rs, uint8_t out[REPORT_MAX_BYTES]);
