/* Combines a sender's paths into one session. It opens a path on its first stream header, keeps
 * the newest header, and passes echoed challenges to proof.c. It times frames by the quickest
 * path in use. Each path has its own reports, which this file schedules and routes back to the
 * sender. */
#include "receiver/core/session.h"

#include "common/wire/clock.h"

#include <sodium.h>

/* A path counts as in use for this long after its last slice. */
#define ACTIVE_NS (500 * NS_PER_MS)
/* If the timing path has been silent for this much longer than another path, it may have failed,
 * and side messages avoid it. */
#define QUIET_NS (40 * NS_PER_MS)
/* Another path becomes the timing path only if it is quicker by more than this. */
#define TIMING_PATH_MARGIN_NS (5 * NS_PER_MS)

/* A path that is in use brings stream headers more often than this. */
#define HEADER_GAP_NS NS_PER_S
/* The allowance for clock drift when transits are compared. It is more than two clocks drift
 * apart in the 16 s for which a path's least transit is remembered. */
#define DRIFT_MARGIN_NS (50 * NS_PER_MS)

/* If the sender does not hear reports by some path, one report in this many still tries that
 * path, in case it works again. */
#define TRIAL_REPORTS 8

void session_open(struct session *session, const struct session_keys *keys,
                  const struct proof *proof)
{
    *session =
        (struct session){.open = true, .keys = *keys, .proof = *proof, .header_sent_ns = INT64_MIN};
}

void session_close(struct session *session)
{
    struct path_in *path;
    FOR_EACH_PATH_IN (path, session)
        path_in_close(path);
    session->open = false;
    sodium_memzero(&session->keys, sizeof session->keys);
}

static bool is_active(const struct path_in *path, int64_t now_ns)
{
    return path->slices_ns && now_ns - path->slices_ns < ACTIVE_NS;
}

/* Collects what a path needs to know of the session in order to time and fill its reports. */
static struct report_terms terms_of(const struct session *session)
{
    const struct stream_header *header = &session->header;
    const struct path_in *path;
    bool proven = proof_holds(&session->proof, session->heard_ns);
    double bps = 0;
    FOR_EACH_PATH_IN (path, session)
        bps += is_active(path, session->heard_ns) ? path->arrival_bps : 0;
    return (struct report_terms){
        .arrival_bps = bps,
        /* A sender that does not answer challenges, such as a multicast one, gets no extra reports
         * for lack of a proof. */
        .awaits_proof = !proven && header->interactive,
        .when_idle = header->follows_flight && proven && !header->ended,
        .waiting_for_repair = session->waiting_for_repair,
        .lacks_slices = session->lacks_slices,
        .lists_missing = header->follows_flight,
        .latency_ms = header->latency_ms,
    };
}

/* Checks each path's estimate of the sender's clock against an answer to a challenge.
 *
 * The answer was sent at `sent_ns` on the sender's clock, and after `asked_ns` on ours. So no
 * packet can have a transit below `asked_ns - sent_ns`. A path that remembers a smaller transit
 * learned it from a recording, or before the sender's clock stood still, and its estimate is
 * restarted.
 *
 * The answering path takes over the timing of frames if the timing path's least transit is too
 * small in that way. It also does so if that transit is far above the answer's own, which means
 * that the timing path has heard only a recording. */
static void check_clocks(struct session *session, int64_t now_ns, unsigned answering,
                         int64_t sent_ns, int64_t asked_ns)
{
    int64_t least_transit_ns = asked_ns - sent_ns - DRIFT_MARGIN_NS;
    int64_t timing_transit_ns = session_sync(session)->base_ns;
    if (timing_transit_ns < least_transit_ns ||
        timing_transit_ns > now_ns - sent_ns + PROOF_DOUBTFUL_LATENESS_NS) {
        session->clock_stepped = true;
        session->timing_path = answering;
    }
    struct path_in *path;
    FOR_EACH_PATH_IN (path, session)
        if (path->sync.base_ns < least_transit_ns)
            clock_sync_restart(&path->sync, now_ns, sent_ns);
}

/* Returns whether a stream header replaces the one in force. It must be current. Paths differ in
 * delay, so a header from another path must also be newer, unless the path of the present header
 * has fallen silent. */
static bool replaces_header(const struct session *session, int64_t now_ns,
                            const struct packet_head *head, int64_t sent_ns)
{
    return proof_is_current(&session->proof, now_ns, head->ticks) &&
           (head->path == session->header_path || sent_ns > session->header_sent_ns ||
            now_ns - session->path[session->header_path].heard_ns > HEADER_GAP_NS);
}

int session_add_header(struct session *session, int64_t now_ns, const struct packet_head *head,
                       const struct stream_header *header)
{
    struct path_in *path = &session->path[head->path];
    bool first = !session->path[session->timing_path].srtp;
    int64_t sent_ns = first ? ticks_to_ns(head->ticks)
                            : clock_sync_sender_ns(session_sync(session), now_ns, head->ticks);
    if (!path->srtp) {
        struct session_keys keys;
        keys_for_path(&keys, &session->keys, head->path);
        int status = path_in_open(path, now_ns, sent_ns, &keys, head->counter,
                                  proof_challenge(&session->proof));
        if (status < 0)
            return status;
        session->timing_path = session->damaged_path = first ? head->path : session->timing_path;
    }
    bool answers = false;
    int64_t asked_ns = 0;
    for (unsigned i = 0; i < header->echoes; i++)
        answers |=
            proof_take_answer(&session->proof, now_ns, header->echo[i], head->ticks, &asked_ns);
    if (answers)
        check_clocks(session, now_ns, head->path, sent_ns, asked_ns);
    /* A header that was overtaken by a later one may carry an answer, but its contents are
     * stale. */
    if (head->counter < path->header_counter)
        return 0;
    path->header_counter = head->counter;
    path->salvage = head->guard;
    if (session->clock_stepped || replaces_header(session, now_ns, head, sent_ns)) {
        session->header = *header;
        session->header_sent_ns = sent_ns;
        session->header_path = head->path;
        session->salvage = head->guard;
    }
    return 0;
}

struct packet_times session_add_packet(struct session *session, int64_t now_ns,
                                       const struct packet_head *head, size_t size)
{
    struct path_in *path = &session->path[head->path],
                   *timing_path = &session->path[session->timing_path];
    struct report_terms terms = terms_of(session);
    struct packet_times times = {.sent_ns = path_in_add_packet(path, now_ns, head, size, &terms),
                                 .most_age_ns =
                                     proof_most_age_ns(&session->proof, now_ns, head->ticks),
                                 .current = proof_is_current(&session->proof, now_ns, head->ticks)};
    times.queued_ns = path->sync.transit_ns - path->sync.base_ns;
    proof_add_packet(&session->proof, now_ns, head->ticks, times.queued_ns);
    session->heard_ns = MAX(session->heard_ns, now_ns);
    if (head->kind == PACKET_SLICES && times.current &&
        (!is_active(timing_path, now_ns) ||
         path->sync.offset_ns < timing_path->sync.offset_ns - TIMING_PATH_MARGIN_NS))
        session->timing_path = head->path;
    return times;
}

static struct path_in *latest_heard(struct session *session)
{
    struct path_in *path, *latest = &session->path[session->timing_path];
    FOR_EACH_PATH_IN (path, session)
        latest = path->heard_ns > latest->heard_ns ? path : latest;
    return latest;
}

void session_note_chain(struct session *session, int64_t now_ns, uint64_t frame, bool whole)
{
    if (!whole && !session->wants_key)
        latest_heard(session)->report_due_ns = now_ns;
    session->wants_key = !whole;
    session->broken_frame = frame;
}

void session_note_held(struct session *session, int64_t now_ns)
{
    struct path_in *path = latest_heard(session);
    struct report_terms terms = terms_of(session);
    path->report_due_ns =
        MIN(path->report_due_ns,
            MAX(now_ns, path->reported_ns + path_in_report_interval_ns(path, &terms) / 2));
}

int64_t session_reorder_ns(const struct session *session)
{
    const struct path_in *path;
    int64_t least_ns = NEVER_NS, most_ns = INT64_MIN;
    FOR_EACH_PATH_IN (path, session) {
        if (path != &session->path[session->timing_path] && !is_active(path, session->heard_ns))
            continue;
        least_ns = MIN(least_ns, path->sync.transit_ns);
        most_ns = MAX(most_ns, path->sync.transit_ns + path->arrivals.reorder_ns);
    }
    return least_ns == NEVER_NS ? 0 : most_ns - least_ns;
}

uint64_t session_lost(const struct session *session)
{
    const struct path_in *path;
    uint64_t lost = 0;
    FOR_EACH_PATH_IN (path, session)
        lost += path->arrivals.lost;
    return lost;
}

/* Returns the path whose report is due first. */
static unsigned next_to_report(const struct session *session)
{
    unsigned next = session->timing_path;
    for (unsigned i = 0; i < WIRE_MAX_PATHS; i++)
        if (session->path[i].srtp &&
            session->path[i].report_due_ns < session->path[next].report_due_ns)
            next = i;
    return next;
}

int64_t session_report_due_ns(const struct session *session)
{
    return session->open ? session->path[next_to_report(session)].report_due_ns : NEVER_NS;
}

/* Returns a mask of the paths by which the sender hears reports: all, if it does not say. */
static unsigned return_paths(const struct session *session)
{
    return session->header.returning ? session->header.returning : ~0u;
}

/* Returns the path by which to send the report about path `own`. That is `own` itself, unless it
 * has been silent since its last report or the sender does not hear by it. Then it is the most
 * recently heard of the paths by which the sender does hear. */
static unsigned route_of(const struct session *session, unsigned own)
{
    const struct path_in *path = &session->path[own];
    unsigned returning = return_paths(session), route = own;
    bool heard_since_report = path->heard_ns >= path->reported_ns;
    if (heard_since_report && (returning >> own & 1 || path->reports % TRIAL_REPORTS == 0))
        return own;
    for (unsigned i = 0; i < WIRE_MAX_PATHS; i++)
        if (session->path[i].srtp && returning >> i & 1 &&
            (!(returning >> route & 1) ||
             session->path[i].heard_ns > session->path[route].heard_ns))
            route = i;
    return route;
}

unsigned session_return_path(struct session *session)
{
    unsigned returning = return_paths(session);
    bool timing_path_works =
        returning >> session->timing_path & 1 &&
        session->heard_ns - session->path[session->timing_path].heard_ns < QUIET_NS;
    unsigned route = timing_path_works ? session->timing_path
                                       : (unsigned)(latest_heard(session) - session->path);
    for (unsigned i = 0; !(returning >> route & 1) && i < WIRE_MAX_PATHS; i++)
        route = session->path[i].srtp && returning >> i & 1 ? i : route;
    return route;
}

/* Gives a path's reports a new identifier, and the key that derives from it. If libsrtp cannot
 * set up that key, the path keeps the old identifier and tries again with its next report. */
static void rename_reports(struct path_in *path, uint64_t name)
{
    srtp_t srtp = report_context_new(&path->keys, name);
    if (!srtp)
        return;
    srtp_dealloc(path->srtp);
    path->srtp = srtp;
    path->name = name;
    path->reports = 0;
}

size_t session_report(struct session *session, int64_t now_ns, struct report *report,
                      uint32_t reports_per_name, struct rs_codec *rs, uint8_t out[REPORT_MAX_BYTES],
                      unsigned *route)
{
    unsigned own = next_to_report(session);
    struct path_in *path = &session->path[own];
    report->wants_proof = proof_ask(&session->proof, now_ns);
    if (path->reports >= reports_per_name && path->name == proof_challenge(&session->proof))
        proof_draw_challenge(&session->proof, now_ns);
    if (path->name != proof_challenge(&session->proof))
        rename_reports(path, proof_challenge(&session->proof));
    *route = route_of(session, own);
    report->receiver = path->name;
    report->knows_codec = session->header.codec != &traits_unknown;
    report->wants_key = session->wants_key;
    report->broken_frame = session->broken_frame;
    struct report_terms terms = terms_of(session);
    return path_in_report(path, now_ns, report, &terms, rs, out);
}
