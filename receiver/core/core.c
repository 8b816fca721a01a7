/* Joins the parts of the receiver's core. A datagram passes through admission.c, and trust.c
 * decides whether its session is the one to follow. Its slices then go to the jitter buffer, and
 * its side message to the side link. In the other direction this file gives out frames, reports
 * and side messages, and reduces all their timers to one deadline. */
#include "receiver/core/state.h"

#include <assert.h>
#include <errno.h>
#include <math.h>
#include <stdlib.h>

static_assert(SIDE_MESSAGE_BYTES <= REPORT_MAX_BYTES, "side messages leave as reports");
static_assert(RECEIVER_CARDS <= COPIES_CARDS, "each card has its own estimate");
static_assert(RECEIVER_SENDERS == ADMISSION_SESSIONS, "a sender is a session's slot");

/* The default number of reports under one identifier. SRTCP allows 2^31 packets under one key. */
#define REPORTS_PER_NAME (1u << 30)

int receiver_new(struct receiver **receiver, const struct receiver_config *config)
{
    struct receiver *made = calloc(1, sizeof *made);
    if (!made)
        return -ENOMEM;
    int status = rs_codec_new(&made->admission.rs, config->tier);
    if (status < 0) {
        free(made);
        return status;
    }
    made->buffer.rs = made->admission.rs;
    made->buffer.syntax_of = made->admission.syntax_of = config->syntax_of;
    made->side = config->side;
    made->require_proof = config->require_proof;
    made->reports_per_name = config->reports_per_name ? config->reports_per_name : REPORTS_PER_NAME;
    memcpy(made->admission.key, config->key, sizeof config->key);
    memcpy(made->admission.seed, config->seed, sizeof config->seed);
    *receiver = made;
    return 0;
}

void receiver_free(struct receiver *receiver)
{
    if (!receiver)
        return;
    jitter_buffer_follow(&receiver->buffer, 0, NULL);
    admission_clear(&receiver->admission);
    rs_codec_free(receiver->admission.rs);
    free(receiver);
}

/* Starts the side link in a newly followed session. The author identifier differs each time, so
 * that no nonce is reused. Its low bit is set because 0 stands for the sender. */
static void begin_side(const struct receiver *receiver, const struct session *session)
{
    uint8_t author[16];
    keys_expand(receiver->admission.seed, "uepc-sid", receiver->sessions, author, sizeof author);
    side_begin(receiver->side, &session->keys, load_be(author, 8) | 1);
}

/* Passes an accepted packet of the followed session to the side link and the jitter buffer. */
static void take_packet(struct receiver *receiver, int64_t now_ns, const struct admitted *admitted)
{
    struct jitter_buffer *buffer = &receiver->buffer;
    struct session *session = admitted->session;
    const struct packet *packet = &admitted->packet;
    if (packet->head.kind == PACKET_SIDE && receiver->side &&
        trust_allows_session(receiver, session, now_ns)) {
        side_tune(receiver->side,
                  &(struct side_terms){.most_bps = INFINITY,
                                       .overhead_bytes = IP_UDP_BYTES,
                                       .armour = session->salvage ? receiver->admission.rs : NULL});
        side_read(receiver->side, now_ns,
                  (struct side_arrival){packet->head.path, admitted->times.queued_ns,
                                        admitted->times.most_age_ns},
                  packet->message.at, packet->message.left,
                  admitted->suspect ? receiver->admission.rs : NULL);
    }
    /* Until the sender has video its format is a placeholder, so the buffer restarts when video
     * begins. */
    if (receiver->awaits_video && !session->header.no_video)
        jitter_buffer_follow(buffer, now_ns, session);
    if ((receiver->awaits_video = session->header.no_video))
        return;
    if (packet->head.kind == PACKET_STREAM_HEADER)
        jitter_buffer_note_header(buffer, now_ns);
    jitter_buffer_add(buffer, now_ns, admitted->times.sent_ns, packet, admitted->suspect);
}

/* Admits a datagram, and switches to its session if that should take over. Returns what
 * receiver_input does. */
static int take_datagram(struct receiver *receiver, int64_t now_ns, enum ecn ecn, uint8_t *bytes,
                         size_t size)
{
    struct jitter_buffer *buffer = &receiver->buffer;
    struct admitted admitted;
    if (!admission_check(&receiver->admission, now_ns, bytes, size, buffer->session, &admitted))
        return -1;

    struct session *session = admitted.session;
    if (admitted.copy != COPY_MENDS)
        path_in_add_ecn(&session->path[admitted.packet.head.path], ecn);
    bool accepted = trust_allows_packet(receiver, &admitted, now_ns);
    if (session == buffer->session && session->clock_stepped)
        jitter_buffer_follow(buffer, now_ns, session);
    session->clock_stepped = false;
    if (session != buffer->session && accepted && trust_takes_over(receiver, session, now_ns)) {
        jitter_buffer_follow(buffer, now_ns, session);
        receiver->sessions++;
        receiver->awaits_video = false;
        if (receiver->side)
            begin_side(receiver, session);
        receiver->lost_before = receiver->lost - session_lost(session);
    }
    if (session == buffer->session) {
        /* The session's count of losses falls when a missing packet arrives after all. The
         * published counter must not fall, so it stays level until later losses make up the
         * difference. */
        if ((int64_t)(receiver->lost_before + session_lost(session) - receiver->lost) > 0)
            receiver->lost = receiver->lost_before + session_lost(session);
        if (accepted)
            take_packet(receiver, now_ns, &admitted);
        if (accepted && trust_allows_session(receiver, session, now_ns)) {
            receiver->shown_started_s = session->header.started_s;
            receiver->shown_ns = now_ns;
            receiver->has_return_path |= session->proof.answered;
        }
    }
    return admitted.newest ? peer_of(receiver, session, admitted.packet.head.path) : -1;
}

/* Admits the damaged packets that have waited long enough for a better copy. */
static void release_copies(struct receiver *receiver, int64_t now_ns)
{
    struct copies *copies = &receiver->admission.copies;
    while (copies_deadline_ns(copies) <= now_ns) {
        struct datagram_copy *copy = copies_release(copies);
        take_datagram(receiver, now_ns, ECN_UNKNOWN, copy->bytes, copy->size);
    }
}

int receiver_input_from(struct receiver *receiver, int64_t now_ns, unsigned card, enum ecn ecn,
                        uint8_t *bytes, size_t size)
{
    release_copies(receiver, now_ns);
    copies_begin(&receiver->admission.copies, card, bytes, size);
    return take_datagram(receiver, now_ns, ecn, bytes, size);
}

int receiver_input(struct receiver *receiver, int64_t now_ns, uint8_t *bytes, size_t size)
{
    return receiver_input_from(receiver, now_ns, 0, ECN_UNKNOWN, bytes, size);
}

void receiver_note_drops(struct receiver *receiver, unsigned count)
{
    for (unsigned i = 0; count && i < RECEIVER_PEERS; i++)
        receiver->admission.session[i / WIRE_MAX_PATHS]
            .path[i % WIRE_MAX_PATHS]
            .arrivals.dropped_here += count;
}

void receiver_note_suspension(struct receiver *receiver, int64_t suspended_ns)
{
    for (unsigned i = 0; i < ADMISSION_SESSIONS; i++)
        proof_note_suspension(&receiver->admission.session[i].proof, suspended_ns);
    if (receiver->side)
        side_note_suspension(receiver->side, suspended_ns);
    /* The frames that were waiting are stale. */
    jitter_buffer_follow(&receiver->buffer, receiver->polled_ns, receiver->buffer.session);
}

void receiver_want_key(struct receiver *receiver)
{
    receiver->buffer.wants_key = true;
}

void receiver_set_decode_ns(struct receiver *receiver, int64_t decode_ns)
{
    receiver->decode_ns = decode_ns;
}

void receiver_set_enlarged_codecs(struct receiver *receiver, unsigned mask)
{
    receiver->enlarged_codecs = mask;
}

void receiver_set_offer(struct receiver *receiver, struct decoding_offer offer)
{
    receiver->offer = offer;
}

void receiver_hold(struct receiver *receiver, int64_t now_ns, const struct kept_picture *kept)
{
    struct jitter_buffer *buffer = &receiver->buffer;
    if (kept->stream == buffer->generation &&
        held_pictures_fill(&buffer->held, kept->number, kept->picture, kept->digest))
        session_note_held(buffer->session, now_ns);
}

/* Returns the time to set aside for decoding a frame of this session. */
static int64_t decode_allowance_ns(const struct receiver *receiver, const struct session *session)
{
    int64_t ns =
        receiver->decode_ns ? receiver->decode_ns : decoder_usual_ns(&session->header.format);
    return MIN(ns, session_decoding_limit_ns(session));
}

bool receiver_frame(struct receiver *receiver, int64_t now_ns, struct received_frame *frame)
{
    struct jitter_buffer *buffer = &receiver->buffer;
    release_copies(receiver, now_ns);
    if (!buffer->session || receiver->awaits_video)
        return false;
    int64_t decode_ns = decode_allowance_ns(receiver, buffer->session);
    if ((receiver->was_trusted = trust_allows_session(receiver, buffer->session, now_ns))) {
        bool released = jitter_buffer_release(buffer, now_ns, decode_ns, frame);
        frame->coded.with_sound = buffer->session->header.has_sound;
        return released;
    }

    /* The session is not trusted, but its proof may still come in time. So each frame is kept
     * until its turn is due, and is then discarded without being counted. */
    struct jitter_buffer_counts counts = buffer->counts;
    while (jitter_buffer_last_moment_ns(buffer, decode_ns) <= now_ns &&
           jitter_buffer_release(buffer, now_ns, decode_ns, frame))
        coded_frame_clear(&frame->coded);
    buffer->counts = counts;
    buffer->references = (struct references){0};
    return false;
}

bool receiver_flush(struct receiver *receiver, int64_t now_ns, struct received_frame *frame)
{
    struct jitter_buffer *buffer = &receiver->buffer;
    bool released = buffer->session && !receiver->awaits_video &&
                    trust_allows_session(receiver, buffer->session, now_ns) &&
                    jitter_buffer_flush(buffer, now_ns, frame);
    frame->coded.with_sound = released && buffer->session->header.has_sound;
    return released;
}

bool receiver_sound(const struct receiver *receiver, int64_t now_ns,
                    const struct side_datagram *datagram, struct received_sound *sound)
{
    struct reader reader = {datagram->bytes, datagram->size, false};
    uint32_t ticks = (uint32_t)read_be(&reader, 4);
    const struct session *session = receiver->buffer.session;
    if (reader.failed || !reader.left || !session)
        return false;
    *sound = (struct received_sound){receiver->buffer.generation,
                                     clock_sync_sender_ns(session_sync(session), now_ns, ticks),
                                     reader.at, .size = reader.left};
    return true;
}

/* Returns when the next side message is due. Those go only to a proven sender, because otherwise
 * a replayed recording could direct them to any address. */
static int64_t side_due_ns(const struct receiver *receiver)
{
    const struct session *session = receiver->buffer.session;
    int64_t due_ns = receiver->side && session ? side_write_ns(receiver->side) : NEVER_NS;
    return due_ns != NEVER_NS && proof_holds(&session->proof, MAX(due_ns, receiver->polled_ns))
               ? due_ns
               : NEVER_NS;
}

size_t receiver_report(struct receiver *receiver, int64_t now_ns, uint8_t out[REPORT_MAX_BYTES],
                       int *peer)
{
    for (int i = 0; i < ADMISSION_SESSIONS; i++) {
        struct session *session = &receiver->admission.session[i];
        if (now_ns < session_report_due_ns(session))
            continue;
        receiver->reports++;
        bool chosen = session == receiver->buffer.session;
        struct report playout = {
            .not_chosen = !chosen,
            .decode_ns = decode_allowance_ns(receiver, session),
            .latency_ns = receiver->buffer.latency_ns,
            .offer = receiver->offer,
            .enlarges = receiver->enlarged_codecs >> session->header.codec->id & 1,
            .held = chosen ? receiver->buffer.held.newest : (struct held_picture){0},
        };
        unsigned route;
        size_t size = session_report(session, now_ns, &playout, receiver->reports_per_name,
                                     receiver->admission.rs, out, &route);
        *peer = peer_of(receiver, session, route);
        return size;
    }
    receiver->polled_ns = now_ns;
    if (side_due_ns(receiver) == NEVER_NS)
        return 0;
    *peer =
        peer_of(receiver, receiver->buffer.session, session_return_path(receiver->buffer.session));
    return side_write(receiver->side, now_ns, out);
}

int64_t receiver_deadline_ns(const struct receiver *receiver)
{
    const struct jitter_buffer *buffer = &receiver->buffer;
    int64_t deadline_ns = NEVER_NS;
    if (buffer->session && !receiver->awaits_video)
        deadline_ns =
            (receiver->was_trusted ? jitter_buffer_deadline_ns : jitter_buffer_last_moment_ns)(
                buffer, decode_allowance_ns(receiver, buffer->session));
    deadline_ns = MIN(deadline_ns, copies_deadline_ns(&receiver->admission.copies));
    for (int i = 0; i < ADMISSION_SESSIONS; i++)
        deadline_ns = MIN(deadline_ns, session_report_due_ns(&receiver->admission.session[i]));
    return MIN(deadline_ns, side_due_ns(receiver));
}

bool receiver_peer_salvages(const struct receiver *receiver, int peer)
{
    return receiver->admission.session[peer / WIRE_MAX_PATHS].salvage;
}
