/* One run of a sender, as the receiver knows it: its keys, its latest stream header, its proof
 * of liveness and its network paths. The session decides which path's clock times the frames,
 * and by which path each report goes back. */
#pragma once

#include "receiver/core/path_in.h"
#include "receiver/core/proof.h"

struct session {
    bool open;
    struct session_keys keys;
    struct proof proof;
    /* An answer has shown that the estimate of the sender's clock was wrong. The core then restarts
     * the jitter buffer, and clears this. */
    bool clock_stepped;
    struct stream_header header; /* the one in force */
    int64_t header_sent_ns;      /* when it was sent, on the sender's clock */
    unsigned header_path;        /* the path that it came by */
    bool salvage;                /* the sender guards its headers, so damaged packets can be used */
    int64_t heard_ns;            /* when an authentic packet last came */

    bool waiting_for_repair; /* see struct report_terms */
    bool lacks_slices;       /* a frame is incomplete, and the latency is short */
    bool wants_key;          /* reports ask for a key frame */
    uint64_t broken_frame;   /* the latest frame released, which such a request names */

    unsigned timing_path;  /* the quickest path that brings slices; its clock times the frames */
    unsigned damaged_path; /* the path that last brought a damaged packet */
    struct path_in path[WIRE_MAX_PATHS];
};

/* Loops over the session's open paths. */
#define FOR_EACH_PATH_IN(each, session)                                                            \
    for ((each) = (session)->path; (each) < (session)->path + WIRE_MAX_PATHS; (each)++)            \
        if ((each)->srtp)

void session_open(struct session *session, const struct session_keys *keys,
                  const struct proof *proof);
void session_close(struct session *session);

/* Takes an authentic stream header, and opens its path if that is new. The caller then adds the
 * packet as any other. Returns 0 or -EIO. */
int session_add_header(struct session *session, int64_t now_ns, const struct packet_head *head,
                       const struct stream_header *header);

struct packet_times {
    int64_t sent_ns;     /* on the sender's clock */
    int64_t queued_ns;   /* its delay beyond its path's own delay */
    int64_t most_age_ns; /* see proof_most_age_ns */
    bool current;        /* see proof_is_current */
};

/* Records a new, authenticated packet. */
struct packet_times session_add_packet(struct session *session, int64_t now_ns,
                                       const struct packet_head *head, size_t size);

/* Records whether a predictive stream has all its reference frames, as of `frame`. While it does
 * not, reports ask for a key frame, and the first such report is due at once. */
void session_note_chain(struct session *session, int64_t now_ns, uint64_t frame, bool whole);

/* Call it when a newer reference picture is held. The next report is brought forward to half its
 * usual interval, so that the sender can predict from that picture sooner. */
void session_note_held(struct session *session, int64_t now_ns);

/* Returns the estimate of the sender's clock that frames are timed by. */
static inline const struct clock_sync *session_sync(const struct session *session)
{
    return &session->path[session->timing_path].sync;
}

/* Returns the most time that may be set aside for decoding, which is 3/5 of the maximum latency.
 * If a slow decoder took all of the latency, no packet would arrive in time. */
static inline int64_t session_decoding_limit_ns(const struct session *session)
{
    return MAX(session->header.latency_ms, session->header.most_latency_ms) * NS_PER_MS * 3 / 5;
}

/* Returns how long after one packet another that was sent before it may still arrive. That
 * covers both reordering within a path and the difference in delay between the paths in use. */
int64_t session_reorder_ns(const struct session *session);

/* Returns the number of packets lost on all paths. */
uint64_t session_lost(const struct session *session);

/* Returns the path by which a side message is most likely to reach the sender. */
unsigned session_return_path(struct session *session);

/* When the next report is due. */
int64_t session_report_due_ns(const struct session *session);

/* Completes and writes the report that is due. Returns its size, or 0 if libsrtp fails. The
 * caller has already filled in the fields of `report` about decoding and display. `*route` gets
 * the path to send it by. After `reports_per_name` reports on one path, the session changes its
 * identifier, and with it the key of its reports. */
size_t session_report(struct session *session, int64_t now_ns, struct report *report,
                      uint32_t reports_per_name, struct rs_codec *rs, uint8_t out[REPORT_MAX_BYTES],
                      unsigned *route);
