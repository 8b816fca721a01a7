#include "receiver/core/session.h"

#include "common/wire/clock.h"

#include <sodium.h>
#include <stdlib.h>

#define CURRENT_NS (3 * NS_PER_S)
#define ACTIVE_NS (500 * NS_PER_MS) /* since its last slice, for which a path counts as in use */
#define QUIET_NS (40 * NS_PER_MS)   /* behind the other paths, after which the lead may have died */
#define LEAD_MARGIN_NS (5 * NS_PER_MS)

/* One report in so many tries a path that the sender has not heard by, in case it works again. */
#define TRIAL_REPORTS 8

void session_open(struct session *session, const struct session_keys *keys, uint64_t challenge)
{
    *session = (struct session){
        .open = true, .keys = *keys, .challenge = challenge, .header_sent_ns = INT64_MIN};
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

static struct report_terms terms_of(const struct session *session)
{
    /* A sender that takes no challenges, as to a group, is not pressed with them. */
    const struct stream_header *header = &session->header;
    const struct path_in *path;
    double bps = 0;
    FOR_EACH_PATH_IN (path, session)
        bps += is_active(path, session->heard_ns) ? path->arrival_bps : 0;
    return (struct report_terms){
        .arrival_bps = bps,
        .pressing = !session->proven && header->interactive,
        .when_idle = header->follows_flight && session->proven && !header->ended,
        .stuck = session->stuck,
        .lists = header->follows_flight,
        .latency_ms = header->latency_ms,
    };
}

bool session_is_current(const struct session *session, int64_t now_ns, uint32_t ticks)
{
    const struct clock_sync *sync = session_sync(session);
    return llabs(now_ns - sync->offset_ns - clock_sync_sender_ns(sync, now_ns, ticks)) < CURRENT_NS;
}

int session_add_header(struct session *session, int64_t now_ns, const struct packet_head *head,
                       const struct stream_header *header)
{
    struct path_in *path = &session->path[head->path];
    bool first = !session->path[session->lead].srtp;
    int64_t sent_ns = first ? ticks_to_ns(head->ticks)
                            : clock_sync_sender_ns(session_sync(session), now_ns, head->ticks);
    if (!path->srtp) {
        struct session_keys keys;
        keys_for_path(&keys, &session->keys, head->path);
        int status = path_in_open(path, now_ns, sent_ns, &keys, head->counter, session->challenge);
        if (status < 0)
            return status;
        session->lead = session->noisy = first ? head->path : session->lead;
    }
    for (unsigned i = 0; i < header->echoes; i++)
        session->proven |= header->echo[i] == session->challenge;
    if (head->counter < path->header_counter)
        return 0;
    path->header_counter = head->counter;
    path->salvage = head->guard;
    if (head->path == session->header_path || sent_ns > session->header_sent_ns) {
        session->header = *header;
        session->header_sent_ns = sent_ns;
        session->header_path = head->path;
        session->salvage = head->guard;
    }
    return 0;
}

int64_t session_add_packet(struct session *session, int64_t now_ns, const struct packet_head *head,
                           size_t size)
{
    struct path_in *path = &session->path[head->path], *lead = &session->path[session->lead];
    struct report_terms terms = terms_of(session);
    int64_t sent_ns = path_in_add_packet(path, now_ns, head, size, &terms);
    session->heard_ns = MAX(session->heard_ns, now_ns);
    if (head->kind == PACKET_SLICES &&
        (!is_active(lead, now_ns) || path->sync.offset_ns < lead->sync.offset_ns - LEAD_MARGIN_NS))
        session->lead = head->path;
    return sent_ns;
}

static struct path_in *latest_heard(struct session *session)
{
    struct path_in *path, *latest = &session->path[session->lead];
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
        if (path != &session->path[session->lead] && !is_active(path, session->heard_ns))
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

static unsigned next_to_report(const struct session *session)
{
    unsigned next = session->lead;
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

/* A report goes back by its own path, unless that has fallen silent or the sender does not hear by
 * it. Then it takes the one heard last of those that the sender does hear by. */
static unsigned route_of(const struct session *session, unsigned own)
{
    const struct path_in *path = &session->path[own];
    unsigned returning = session->header.returning ? session->header.returning : ~0u, route = own;
    bool has_news = path->heard_ns >= path->reported_ns;
    if (has_news && (returning >> own & 1 || path->reports % TRIAL_REPORTS == 0))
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
    unsigned returning = session->header.returning ? session->header.returning : ~0u;
    unsigned route = returning >> session->lead & 1 &&
                             session->heard_ns - session->path[session->lead].heard_ns < QUIET_NS
                         ? session->lead
                         : (unsigned)(latest_heard(session) - session->path);
    for (unsigned i = 0; !(returning >> route & 1) && i < WIRE_MAX_PATHS; i++)
        route = session->path[i].srtp && returning >> i & 1 ? i : route;
    return route;
}

static void rename_session(struct session *session)
{
    struct path_in *path;
    session->challenge++;
    FOR_EACH_PATH_IN (path, session) {
        srtp_t srtp = report_context_new(&path->keys, session->challenge);
        if (srtp) {
            srtp_dealloc(path->srtp);
            path->srtp = srtp;
            path->reports = 0;
        }
    }
}

size_t session_report(struct session *session, int64_t now_ns, struct report *report,
                      uint32_t reports_per_name, struct rs_codec *rs, uint8_t out[REPORT_MAX_BYTES],
                      unsigned *route)
{
    unsigned own = next_to_report(session);
    if (session->path[own].reports >= reports_per_name)
        rename_session(session);
    *route = route_of(session, own);
    report->receiver = session->challenge;
    report->wants_proof = !session->proven;
    report->knows_codec = session->header.codec != &codec_unknown;
    report->wants_key = session->wants_key;
    report->broken_frame = session->broken_frame;
    struct report_terms terms = terms_of(session);
    return path_in_report(&session->path[own], now_ns, report, &terms, rs, out);
}
