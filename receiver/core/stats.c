/* Copies the state of the receiver's core into `struct receiver_stats`, for the status and the
 * metrics. It changes nothing. */
#include "receiver/core/state.h"

/* A path is shown as heard for this long after its last packet. That is longer than the gap between
 * the stream headers of a backup path. */
#define IDLE_PATH_NS (5 * NS_PER_S)
/* A session or path counts as active for this long after its last packet. */
#define RECENT_NS NS_PER_S

/* Describes each path. The overall loss and symbol error rates are means over the paths that
 * bring slices, each weighted by its rate before loss. */
static void describe_paths(const struct receiver *receiver, const struct session *session,
                           int64_t now_ns, struct receiver_stats *stats)
{
    double weights = 0, loss = 0, ser = 0;
    for (unsigned i = 0; i < WIRE_MAX_PATHS; i++) {
        const struct path_in *path = &session->path[i];
        bool heard = now_ns - path->heard_ns < RECENT_NS,
             used = path->slices_ns && now_ns - path->slices_ns < RECENT_NS;
        if (!path->srtp)
            continue;
        struct receiver_path_stats *own = &stats->path[i];
        *own = (struct receiver_path_stats){peer_of(receiver, session, i),
                                            now_ns - path->heard_ns < IDLE_PATH_NS,
                                            used,
                                            path->arrivals.packets,
                                            path->arrivals.bytes,
                                            path->arrivals.lost,
                                            path_in_channel(path),
                                            heard ? path->arrival_bps : 0,
                                            path->queue.reading_ns,
                                            path->sync.offset_ns - session_sync(session)->offset_ns,
                                            path->ecn_packets[ECN_ECT_0] +
                                                path->ecn_packets[ECN_ECT_1],
                                            path->ecn_packets[ECN_CE]};
        double weight = used * own->arrival_bps / MAX(1 - own->channel.loss, 0.1);
        weights += weight;
        loss += weight * own->channel.loss;
        ser += weight * own->channel.ser;
        stats->arrival_bps += own->arrival_bps;
    }
    stats->channel = stats->path[session->timing_path].channel;
    stats->channel.loss = weights > 0 ? loss / weights : stats->channel.loss;
    stats->channel.ser = weights > 0 ? ser / weights : stats->channel.ser;
}

static void describe_session(const struct receiver *receiver, const struct session *session,
                             int64_t now_ns, struct receiver_stats *stats)
{
    bool heard = now_ns - session->heard_ns < RECENT_NS;
    /* A session that has ended stays proven if it was proven at its last packet. */
    stats->proven =
        proof_holds(&session->proof, session->header.ended ? session->proof.current_ns : now_ns);
    bool believed = trust_allows_session(receiver, session, now_ns) &&
                    now_ns - trust_last_live_ns(session) < RECENT_NS &&
                    (stats->proven || !receiver->require_proof);
    stats->state = session->header.ended ? RECEIVER_ENDED
                   : !heard              ? RECEIVER_SILENT
                   : believed            ? RECEIVER_RECEIVING
                                         : RECEIVER_UNPROVEN;
    stats->peer = peer_of(receiver, session, session->timing_path);
    describe_paths(receiver, session, now_ns, stats);
    stats->queue_ns = stats->path[session->timing_path].queue_ns;
    stats->jitter_ns = (int64_t)session_sync(session)->jitter_ns;
    stats->latency_ns = session->header.most_latency_ms ? receiver->buffer.latency_ns
                                                        : session->header.latency_ms * NS_PER_MS;
    stats->latency_ns += session->header.outside_ms * NS_PER_MS;
    stats->elastic = session->header.most_latency_ms;
    stats->salvage = session->salvage;
    stats->has_sound = session->header.has_sound;
    if ((stats->no_video = session->header.no_video))
        return;
    stats->codec = session->header.codec;
    stats->format = session->header.format;
    stats->shrink = receiver->buffer.shrink;
    stats->forecast = session->header.forecast;
}

void receiver_get_stats(const struct receiver *receiver, int64_t now_ns,
                        struct receiver_stats *stats)
{
    const struct admission *admission = &receiver->admission;
    const struct jitter_buffer *buffer = &receiver->buffer;
    *stats = (struct receiver_stats){
        .state = RECEIVER_WAITING,
        .peer = -1,
        .other_sender = -1,
        .sessions = receiver->sessions,
        .packets = admission->packets,
        .packets_lost = receiver->lost,
        .bytes = admission->bytes,
        .salvaged = admission->salvaged,
        .reports = receiver->reports,
        .frames_whole = buffer->counts.whole,
        .frames_partial = buffer->counts.partial,
        .frames_missing = buffer->counts.missing,
        .frames_late = buffer->counts.late,
        .frames_predicted = buffer->counts.predicted,
        .references_refused = buffer->counts.references_refused,
        .frozen_ns = buffer->counts.frozen_ns,
        .pieces = buffer->counts.pieces,
        .pieces_planned = buffer->counts.pieces_planned,
        .plan = buffer->plan,
        .opened = buffer->opened,
    };
    for (unsigned i = 0; i < WIRE_MAX_PATHS; i++)
        stats->path[i].peer = -1;
    memcpy(stats->refused, admission->refused, sizeof stats->refused);
    if (!buffer->session)
        return;
    describe_session(receiver, buffer->session, now_ns, stats);
    for (int i = 0; i < ADMISSION_SESSIONS; i++)
        if (&admission->session[i] != buffer->session &&
            trust_is_sending(&admission->session[i], now_ns) &&
            trust_is_sending(buffer->session, now_ns))
            stats->other_sender =
                peer_of(receiver, &admission->session[i], admission->session[i].timing_path);
}
