#include "receiver/core/jitter_buffer.h"

#include "common/base/util.h"
#include "common/wire/clock.h"

#include <math.h>
#include <stdlib.h>

/* How far the frame to release may stray from the clock before the count starts afresh. */
#define MAX_BEHIND_NS (60 * NS_PER_S)
#define MAX_AHEAD_NS NS_PER_S
#define OVERTIME_FRAMES 2 /* that an overtime would hold up, at usual frame rates */

static struct assembly **slot_of(struct stream *stream, int64_t number)
{
    return &stream->frame[(uint64_t)number % STREAM_FRAMES];
}

static void drop(struct stream *stream, struct assembly **slot)
{
    if (*slot)
        stream->memory_bytes -= (*slot)->memory_bytes;
    assembly_free(*slot);
    *slot = NULL;
}

static void restart(struct stream *stream)
{
    for (unsigned i = 0; i < STREAM_FRAMES && stream->memory_bytes; i++)
        drop(stream, &stream->frame[i]);
    stream->started = false;
    stream->chain = (struct chain){0};
    stream->generation++;
}

static double period_ns(const struct stream *stream)
{
    const struct video_format *format = &stream->session->header.format;
    return (double)NS_PER_S * format->fps_den / format->fps_num;
}

static int64_t latency_ns(const struct stream *stream)
{
    return stream->session->header.latency_ms * NS_PER_MS;
}

/* On our clock, less the path's own delay. Absurd anchors saturate. */
static int64_t capture_ns(const struct stream *stream, int64_t number)
{
    double since_ns = (double)(number - stream->anchor) * period_ns(stream);
    return stream->anchor_ns + (int64_t)CLAMP(since_ns, -1e17, 1e17) +
           stream->session->timebase.offset_ns;
}

static void set_anchor(struct stream *stream, int64_t now_ns, int64_t number, uint32_t ticks)
{
    stream->anchor = number;
    stream->anchor_ns = timebase_sender_ns(&stream->session->timebase, now_ns, ticks);
}

void stream_follow(struct stream *stream, int64_t now_ns, struct session *session)
{
    restart(stream);
    sealer_clear(&stream->sealer);
    stream->session = session;
    if (session) {
        stream->sealer.keys = &session->keys;
        stream_note_header(stream, now_ns);
    }
}

void stream_note_header(struct stream *stream, int64_t now_ns)
{
    /* A sender whose source has stalled repeats an old frame's time, which would wrap. */
    const struct stream_header *header = &stream->session->header;
    if (!stream->started || (int64_t)header->frame != stream->anchor)
        set_anchor(stream, now_ns, (int64_t)header->frame, header->frame_ticks);
}

static void advance(struct stream *stream, int64_t now_ns, struct assembly *assembly, bool correct)
{
    struct rs_tally tally = {0};
    bool had_plan = assembly->opened;
    stream->memory_bytes -= assembly->memory_bytes;
    assembly_advance(assembly, correct, &stream->sealer, stream->rs, &tally);
    stream->memory_bytes += assembly->memory_bytes;
    if (stream->session->salvage && tally.symbols)
        session_add_symbols(stream->session, now_ns, &tally);
    if (!had_plan && assembly->opened && (int64_t)assembly->number >= stream->anchor)
        set_anchor(stream, now_ns, (int64_t)assembly->number, assembly->capture_ticks);
}

static struct assembly *assembly_for(struct stream *stream, int64_t sent_ns,
                                     const struct slice *slice)
{
    double since_anchor = (double)(sent_ns - stream->anchor_ns) - (double)latency_ns(stream) / 2;
    int64_t number = unwrap(slice->frame, SLICE_FRAME_BITS,
                            stream->anchor + llround(since_anchor / period_ns(stream)));
    if (number < 0 || stream->memory_bytes > STREAM_MAX_MEMORY_BYTES)
        return NULL;
    if (!stream->started)
        stream->next = number;
    stream->started = true;
    if (number < stream->next || number - stream->next >= STREAM_FRAMES)
        return NULL;

    struct assembly **slot = slot_of(stream, number);
    if (!*slot && (*slot = assembly_new((uint64_t)number, &slice->shape)))
        stream->memory_bytes += (*slot)->memory_bytes;
    return *slot;
}

void stream_add(struct stream *stream, int64_t now_ns, int64_t sent_ns, const struct packet *packet,
                bool suspect)
{
    for (unsigned i = 0; i < packet->head.count; i++) {
        struct assembly *assembly = assembly_for(stream, sent_ns, &packet->slice[i]);
        if (!assembly)
            continue;
        bool saw_last = assembly->saw_last;
        assembly->repairable |= packet->head.offers_repair;
        stream->memory_bytes -= assembly->memory_bytes;
        assembly_add(assembly, &packet->slice[i], suspect);
        stream->memory_bytes += assembly->memory_bytes;
        /* Correcting costs the same with few rows as with many, so it waits for them all. */
        advance(stream, now_ns, assembly, assembly->saw_last && !saw_last);
    }
}

static bool running(const struct stream *stream)
{
    return stream->started && !(stream->session->header.ended &&
                                stream->next >= (int64_t)stream->session->header.frame);
}

static int64_t due_ns(const struct stream *stream)
{
    const struct assembly *assembly = stream->frame[(uint64_t)stream->next % STREAM_FRAMES];
    const struct timebase *timebase = &stream->session->timebase;
    int64_t captured_ns = capture_ns(stream, stream->next);
    if (assembly && assembly->opened)
        captured_ns = timebase_sender_ns(timebase, timebase->updated_ns, assembly->capture_ticks) +
                      timebase->offset_ns;
    return captured_ns + latency_ns(stream);
}

/* Whether one of the next few frames is a whole key frame, which needs none before it. */
static bool key_follows(const struct stream *stream)
{
    for (unsigned i = 1; i <= OVERTIME_FRAMES; i++) {
        const struct assembly *later = stream->frame[(uint64_t)(stream->next + i) % STREAM_FRAMES];
        struct access_unit unit;
        if (later && later->opened &&
            unit_read(&(struct reader){later->payload[0].bytes, later->payload[0].size, false},
                      &unit) == 0 &&
            unit.key)
            return true;
    }
    return false;
}

/* The allowance for decoding has a margin. A frame that would show nothing gives all of it up, as
 * even a late picture serves the next repeat; one whose slices are still coming gives up a part. An
 * H.264 frame under repair may run over, for the sake of those that refer to it. */
static int64_t lead_ns(const struct stream *stream, int64_t decode_ns)
{
    const struct assembly *assembly = stream->frame[(uint64_t)stream->next % STREAM_FRAMES];
    if (assembly && !assembly->finished && stream->session->header.codec == CODEC_H264 &&
        assembly->repairable && !key_follows(stream))
        return -UNIT_OVERTIME_NS;
    if (!assembly || assembly->saw_last || assembly->clean_slices < assembly->slices)
        return decode_ns;
    return assembly->opened ? decode_ns * 4 / 5 : decode_ns / 4;
}

int64_t stream_deadline_ns(const struct stream *stream, int64_t decode_ns)
{
    return running(stream) ? due_ns(stream) - lead_ns(stream, decode_ns) : NEVER_NS;
}

/* Whether waiting can bring this frame nothing more. */
static bool settled(const struct stream *stream, const struct assembly *assembly)
{
    const struct session *session = stream->session;
    return assembly && (assembly->finished || (assembly->saw_last && !assembly->repairable &&
                                               session->arrivals.reorder_ns < NS_PER_MS));
}

static void extract_unit(struct stream *stream, const struct j2k_piece *payload,
                         struct received_frame *out)
{
    struct access_unit unit;
    if (unit_read(&(struct reader){payload->bytes, payload->size, false}, &unit) < 0 ||
        !chain_take(&stream->chain, &unit) || !(out->bytes = malloc(unit.size)))
        return;
    memcpy(out->bytes, unit.bytes, out->size = unit.size);
    out->key = unit.key;
    out->shift = unit.shift;
}

static void extract(struct stream *stream, const struct assembly *assembly,
                    struct received_frame *out)
{
    const struct stream_header *header = &stream->session->header;
    if (header->codec == CODEC_H264)
        extract_unit(stream, &assembly->payload[0], out);
    else if (header->codec == CODEC_JPEG2000)
        out->key = j2k_rebuild(&header->j2k, assembly->payload, assembly->opened, &out->bytes,
                               &out->size) == 0;
    stream->plan = assembly->plan;
    stream->opened = assembly->opened;
    stream->counts.pieces += assembly->opened;
    stream->counts.pieces_planned += assembly->plan.count;
}

static void release_next(struct stream *stream, int64_t now_ns, struct received_frame *out)
{
    struct assembly **slot = slot_of(stream, stream->next), *assembly = *slot;
    if (assembly)
        advance(stream, now_ns, assembly, true);
    *out = (struct received_frame){
        .stream = stream->generation,
        .number = (uint64_t)stream->next,
        .due_ns = MIN(due_ns(stream), now_ns + latency_ns(stream) + MAX_AHEAD_NS),
        .codec = stream->session->header.codec,
        .format = stream->session->header.format,
    };
    if (assembly && assembly->opened)
        extract(stream, assembly, out);
    else if (assembly)
        stream->chain.whole = false;
    if (out->codec == CODEC_H264)
        session_note_chain(stream->session, now_ns, out->number, stream->chain.whole);
    if (!assembly || !out->bytes)
        stream->counts.missing++;
    else if (assembly->opened < assembly->plan.count)
        stream->counts.partial++;
    else
        stream->counts.whole++;
    drop(stream, slot);
    stream->next++;
}

bool stream_release(struct stream *stream, int64_t now_ns, int64_t decode_ns,
                    struct received_frame *out)
{
    if (!running(stream))
        return false;
    int64_t wait_ns = due_ns(stream) - now_ns;
    if (wait_ns < -MAX_BEHIND_NS || wait_ns > latency_ns(stream) + MAX_AHEAD_NS) {
        restart(stream);
        return false;
    }
    if (wait_ns > lead_ns(stream, decode_ns) && !settled(stream, *slot_of(stream, stream->next)))
        return false;
    release_next(stream, now_ns, out);
    return true;
}

bool stream_flush(struct stream *stream, int64_t now_ns, struct received_frame *out)
{
    for (unsigned i = 0; i < STREAM_FRAMES && running(stream); i++) {
        if (stream->frame[i] && stream->frame[i]->opened) {
            release_next(stream, now_ns, out);
            return true;
        }
    }
    return false;
}
