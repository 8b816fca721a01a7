#include "receiver/core/core.h"

#include "common/base/util.h"
#include "receiver/core/admission.h"
#include "receiver/core/jitter_buffer.h"

#include <assert.h>
#include <errno.h>
#include <stdlib.h>

static_assert(RECEIVER_PEERS == GATE_SESSIONS, "a peer is a session's slot");

/* Longer than the gap between two stream headers. */
#define SILENCE_NS (520 * NS_PER_MS)
/* Where no sender has ever proved itself, one with an earlier clock waits this long. */
#define OLDER_WAIT_NS (5 * NS_PER_S)

struct receiver {
    struct gate gate;
    struct stream stream;
    int64_t decode_ns;
    uint64_t sessions, reports;
    bool require_proof;

    /* Of the sessions that were shown. */
    uint64_t shown_started_s;
    int64_t shown_ns;
    bool has_return_path;
};

int receiver_new(struct receiver **receiver, const struct receiver_config *config)
{
    struct receiver *made = calloc(1, sizeof *made);
    if (!made)
        return -ENOMEM;
    int status = rs_codec_new(&made->gate.rs, config->tier);
    if (status < 0) {
        free(made);
        return status;
    }
    made->stream.rs = made->gate.rs;
    made->require_proof = config->require_proof;
    memcpy(made->gate.key, config->key, sizeof config->key);
    memcpy(made->gate.seed, config->seed, sizeof config->seed);
    *receiver = made;
    return 0;
}

void receiver_free(struct receiver *receiver)
{
    if (!receiver)
        return;
    stream_follow(&receiver->stream, 0, NULL);
    gate_clear(&receiver->gate);
    rs_codec_free(receiver->gate.rs);
    free(receiver);
}

/* Whether a session may be shown. A sender that hears reports must answer our challenge. One that
 * hears none cannot, and is believed unless it began before a session that we have shown. */
static bool trusted(const struct receiver *receiver, const struct session *session, int64_t now_ns)
{
    if (session->proven || receiver->require_proof)
        return session->proven;
    bool older = session->header.started_s < receiver->shown_started_s &&
                 (receiver->has_return_path || now_ns - receiver->shown_ns < OLDER_WAIT_NS);
    return !session->header.interactive && !older;
}

static bool sending(const struct session *session, int64_t now_ns)
{
    return session->srtp && !session->header.ended && now_ns - session->heard_ns < SILENCE_NS;
}

static bool takes_over(const struct receiver *receiver, const struct session *session,
                       int64_t now_ns)
{
    const struct session *current = receiver->stream.session;
    if (!current || session->header.ended)
        return !current;
    if (current->header.ended)
        return stream_deadline_ns(&receiver->stream, 0) == NEVER_NS;
    if (!trusted(receiver, current, now_ns))
        return trusted(receiver, session, now_ns) || !sending(current, now_ns);
    return trusted(receiver, session, now_ns) &&
           (!sending(current, now_ns) || (session->proven && !current->proven));
}

int receiver_input(struct receiver *receiver, int64_t now_ns, uint8_t *bytes, size_t size)
{
    struct stream *stream = &receiver->stream;
    struct admitted admitted;
    if (!gate_admit(&receiver->gate, now_ns, bytes, size, stream->session, &admitted))
        return -1;

    struct session *session = admitted.session;
    if (session != stream->session && takes_over(receiver, session, now_ns)) {
        stream_follow(stream, now_ns, session);
        receiver->sessions++;
    }
    if (session == stream->session) {
        if (admitted.packet.head.kind == PACKET_STREAM_HEADER)
            stream_note_header(stream, now_ns);
        stream_add(stream, now_ns, admitted.sent_ns, &admitted.packet, admitted.suspect);
        if (trusted(receiver, session, now_ns)) {
            receiver->shown_started_s = session->header.started_s;
            receiver->shown_ns = now_ns;
            receiver->has_return_path |= session->proven;
        }
    }
    return admitted.newest ? (int)(session - receiver->gate.session) : -1;
}

void receiver_note_drops(struct receiver *receiver, unsigned count)
{
    for (unsigned i = 0; i < GATE_SESSIONS; i++)
        receiver->gate.session[i].arrivals.dropped_here += count;
}

void receiver_set_decode_ns(struct receiver *receiver, int64_t decode_ns)
{
    receiver->decode_ns = decode_ns;
}

/* A slow decoder may not take the whole latency: no packet would then arrive in time. */
static int64_t decode_allowance_ns(const struct receiver *receiver, const struct session *session)
{
    int64_t ns =
        receiver->decode_ns ? receiver->decode_ns : j2k_usual_decode_ns(&session->header.format);
    return MIN(ns, session->header.latency_ms * NS_PER_MS * 3 / 5);
}

bool receiver_frame(struct receiver *receiver, int64_t now_ns, struct received_frame *frame)
{
    struct stream *stream = &receiver->stream;
    if (!stream->session)
        return false;
    int64_t decode_ns = decode_allowance_ns(receiver, stream->session);
    if (trusted(receiver, stream->session, now_ns))
        return stream_release(stream, now_ns, decode_ns, frame);

    /* The proof may still come in time, so frames are kept until their last moment. */
    struct stream_counts counts = stream->counts;
    while (stream_deadline_ns(stream, decode_ns) <= now_ns &&
           stream_release(stream, now_ns, decode_ns, frame))
        free(frame->bytes);
    stream->counts = counts;
    stream->chain = (struct chain){0};
    return false;
}

bool receiver_flush(struct receiver *receiver, int64_t now_ns, struct received_frame *frame)
{
    struct stream *stream = &receiver->stream;
    return stream->session && trusted(receiver, stream->session, now_ns) &&
           stream_flush(stream, now_ns, frame);
}

size_t receiver_report(struct receiver *receiver, int64_t now_ns, uint8_t out[REPORT_MAX_BYTES],
                       int *peer)
{
    for (int i = 0; i < GATE_SESSIONS; i++) {
        struct session *session = &receiver->gate.session[i];
        if (!session->srtp || now_ns < session->report_due_ns)
            continue;
        *peer = i;
        receiver->reports++;
        return session_report(session, now_ns, session == receiver->stream.session,
                              decode_allowance_ns(receiver, session), receiver->gate.rs, out);
    }
    return 0;
}

int64_t receiver_deadline_ns(const struct receiver *receiver)
{
    const struct stream *stream = &receiver->stream;
    int64_t deadline_ns = NEVER_NS;
    if (stream->session)
        deadline_ns = stream_deadline_ns(stream, decode_allowance_ns(receiver, stream->session));
    for (int i = 0; i < GATE_SESSIONS; i++)
        if (receiver->gate.session[i].srtp)
            deadline_ns = MIN(deadline_ns, receiver->gate.session[i].report_due_ns);
    return deadline_ns;
}

static void describe_session(const struct receiver *receiver, const struct session *session,
                             int64_t now_ns, struct receiver_stats *stats)
{
    bool heard = now_ns - session->heard_ns < NS_PER_S;
    stats->state = session->header.ended                ? RECEIVER_ENDED
                   : !heard                             ? RECEIVER_SILENT
                   : trusted(receiver, session, now_ns) ? RECEIVER_RECEIVING
                                                        : RECEIVER_UNPROVEN;
    stats->peer = (int)(session - receiver->gate.session);
    stats->packets_lost = session->arrivals.lost;
    stats->channel = session_channel(session);
    stats->arrival_bps = heard ? session->arrival_bps : 0;
    stats->queue_ns = session->gauge.reading_ns;
    stats->jitter_ns = (int64_t)session->timebase.jitter_ns;
    stats->latency_ns = session->header.latency_ms * NS_PER_MS;
    stats->salvage = session->salvage;
    stats->proven = session->proven;
    stats->codec = session->header.codec;
    stats->format = session->header.format;
    stats->forecast = session->header.forecast;
}

void receiver_get_stats(const struct receiver *receiver, int64_t now_ns,
                        struct receiver_stats *stats)
{
    const struct gate *gate = &receiver->gate;
    const struct stream *stream = &receiver->stream;
    *stats = (struct receiver_stats){
        .state = RECEIVER_WAITING,
        .peer = -1,
        .rival = -1,
        .sessions = receiver->sessions,
        .packets = gate->packets,
        .bytes = gate->bytes,
        .salvaged = gate->salvaged,
        .reports = receiver->reports,
        .frames_whole = stream->counts.whole,
        .frames_partial = stream->counts.partial,
        .frames_missing = stream->counts.missing,
        .pieces = stream->counts.pieces,
        .pieces_planned = stream->counts.pieces_planned,
        .plan = stream->plan,
        .opened = stream->opened,
    };
    memcpy(stats->refused, gate->refused, sizeof stats->refused);
    if (!stream->session)
        return;
    describe_session(receiver, stream->session, now_ns, stats);
    for (int i = 0; i < GATE_SESSIONS; i++)
        if (i != stats->peer && sending(&gate->session[i], now_ns) &&
            sending(stream->session, now_ns))
            stats->rival = i;
}

bool receiver_peer_salvages(const struct receiver *receiver, int peer)
{
    return receiver->gate.session[peer].salvage;
}
