#include "receiver/core/jitter_buffer.h"

#include "common/base/util.h"
#include "common/wire/clock.h"

#include <math.h>
#include <stdlib.h>

/* How far the frame to release may stray from the clock before the count starts afresh. */
#define MAX_BEHIND_NS (60 * NS_PER_S)
#define MAX_AHEAD_NS NS_PER_S
#define OVERTIME_FRAMES 2 /* that an overtime would hold up, at usual frame rates */

static struct assembly **slot_of(struct jitter_buffer *buffer, int64_t number)
{
    return &buffer->frame[(uint64_t)number % JITTER_BUFFER_FRAMES];
}

static void drop(struct jitter_buffer *buffer, struct assembly **slot)
{
    if (*slot)
        buffer->memory_bytes -= (*slot)->memory_bytes;
    assembly_free(*slot);
    *slot = NULL;
}

static void restart(struct jitter_buffer *buffer)
{
    for (unsigned i = 0; i < JITTER_BUFFER_FRAMES && buffer->memory_bytes; i++)
        drop(buffer, &buffer->frame[i]);
    buffer->started = false;
    buffer->references = (struct references){0};
    buffer->generation++;
}

static double period_ns(const struct jitter_buffer *buffer)
{
    const struct video_format *format = &buffer->session->header.format;
    return (double)NS_PER_S * format->fps_den / format->fps_num;
}

static int64_t latency_ns(const struct jitter_buffer *buffer)
{
    return buffer->session->header.latency_ms * NS_PER_MS;
}

/* On our clock, less the path's own delay. Absurd anchors saturate. */
static int64_t capture_ns(const struct jitter_buffer *buffer, int64_t number)
{
    double since_ns = (double)(number - buffer->anchor) * period_ns(buffer);
    return buffer->anchor_ns + (int64_t)CLAMP(since_ns, -1e17, 1e17) +
           buffer->session->sync.offset_ns;
}

static void set_anchor(struct jitter_buffer *buffer, int64_t now_ns, int64_t number, uint32_t ticks)
{
    buffer->anchor = number;
    buffer->anchor_ns = clock_sync_sender_ns(&buffer->session->sync, now_ns, ticks);
}

void jitter_buffer_follow(struct jitter_buffer *buffer, int64_t now_ns, struct session *session)
{
    restart(buffer);
    sealer_clear(&buffer->sealer);
    buffer->session = session;
    if (session) {
        buffer->sealer.keys = &session->keys;
        jitter_buffer_note_header(buffer, now_ns);
    }
}

void jitter_buffer_note_header(struct jitter_buffer *buffer, int64_t now_ns)
{
    /* A sender whose source has stalled repeats an old frame's time, which would wrap. */
    const struct stream_header *header = &buffer->session->header;
    if (!buffer->started || (int64_t)header->frame != buffer->anchor)
        set_anchor(buffer, now_ns, (int64_t)header->frame, header->frame_ticks);
}

static void advance(struct jitter_buffer *buffer, int64_t now_ns, struct assembly *assembly,
                    bool correct)
{
    struct rs_tally tally = {0};
    bool had_plan = assembly->opened;
    buffer->memory_bytes -= assembly->memory_bytes;
    assembly_advance(assembly, correct, &buffer->sealer, buffer->rs, &tally);
    buffer->memory_bytes += assembly->memory_bytes;
    if (buffer->session->salvage && tally.symbols)
        session_add_symbols(buffer->session, now_ns, &tally);
    if (!had_plan && assembly->opened && (int64_t)assembly->number >= buffer->anchor)
        set_anchor(buffer, now_ns, (int64_t)assembly->number, assembly->capture_ticks);
}

static struct assembly *assembly_for(struct jitter_buffer *buffer, int64_t sent_ns,
                                     const struct slice *slice)
{
    double since_anchor = (double)(sent_ns - buffer->anchor_ns) - (double)latency_ns(buffer) / 2;
    int64_t number = unwrap(slice->frame, SLICE_FRAME_BITS,
                            buffer->anchor + llround(since_anchor / period_ns(buffer)));
    if (number < 0 || buffer->memory_bytes > JITTER_BUFFER_MAX_MEMORY_BYTES)
        return NULL;
    if (!buffer->started)
        buffer->next = number;
    buffer->started = true;
    if (number < buffer->next || number - buffer->next >= JITTER_BUFFER_FRAMES)
        return NULL;

    struct assembly **slot = slot_of(buffer, number);
    if (!*slot && (*slot = assembly_new((uint64_t)number, &slice->shape)))
        buffer->memory_bytes += (*slot)->memory_bytes;
    return *slot;
}

void jitter_buffer_add(struct jitter_buffer *buffer, int64_t now_ns, int64_t sent_ns,
                       const struct packet *packet, bool suspect)
{
    for (unsigned i = 0; i < packet->head.count; i++) {
        struct assembly *assembly = assembly_for(buffer, sent_ns, &packet->slice[i]);
        if (!assembly)
            continue;
        bool saw_last = assembly->saw_last;
        assembly->repairable |= packet->head.offers_repair;
        buffer->memory_bytes -= assembly->memory_bytes;
        assembly_add(assembly, &packet->slice[i], suspect);
        buffer->memory_bytes += assembly->memory_bytes;
        /* Error correction is slow, so it runs once, when the last slice has come. */
        advance(buffer, now_ns, assembly, assembly->saw_last && !saw_last);
    }
}

static bool running(const struct jitter_buffer *buffer)
{
    return buffer->started && !(buffer->session->header.ended &&
                                buffer->next >= (int64_t)buffer->session->header.frame);
}

static int64_t due_ns(const struct jitter_buffer *buffer)
{
    const struct assembly *assembly = buffer->frame[(uint64_t)buffer->next % JITTER_BUFFER_FRAMES];
    const struct clock_sync *sync = &buffer->session->sync;
    int64_t captured_ns = capture_ns(buffer, buffer->next);
    if (assembly && assembly->opened)
        captured_ns =
            clock_sync_sender_ns(sync, sync->updated_ns, assembly->capture_ticks) + sync->offset_ns;
    return captured_ns + latency_ns(buffer);
}

/* Whether one of the next few frames is a whole key frame, which needs none before it. */
static bool key_follows(const struct jitter_buffer *buffer)
{
    for (unsigned i = 1; i <= OVERTIME_FRAMES; i++) {
        const struct assembly *later =
            buffer->frame[(uint64_t)(buffer->next + i) % JITTER_BUFFER_FRAMES];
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
 * access unit under repair may run over, for the sake of those that refer to it. */
static int64_t lead_ns(const struct jitter_buffer *buffer, int64_t decode_ns)
{
    const struct assembly *assembly = buffer->frame[(uint64_t)buffer->next % JITTER_BUFFER_FRAMES];
    if (assembly && !assembly->finished && buffer->session->header.codec->predictive &&
        assembly->repairable && !key_follows(buffer))
        return -UNIT_OVERTIME_NS;
    if (!assembly || assembly->saw_last || assembly->clean_slices < assembly->slices)
        return decode_ns;
    return assembly->opened ? decode_ns * 4 / 5 : decode_ns / 4;
}

int64_t jitter_buffer_deadline_ns(const struct jitter_buffer *buffer, int64_t decode_ns)
{
    return running(buffer) ? due_ns(buffer) - lead_ns(buffer, decode_ns) : NEVER_NS;
}

/* Whether waiting can bring this frame nothing more. */
static bool settled(const struct jitter_buffer *buffer, const struct assembly *assembly)
{
    const struct session *session = buffer->session;
    return assembly && (assembly->finished || (assembly->saw_last && !assembly->repairable &&
                                               session->arrivals.reorder_ns < NS_PER_MS));
}

static void extract_unit(struct jitter_buffer *buffer, const struct payload *payload,
                         struct received_frame *out)
{
    struct access_unit unit;
    if (unit_read(&(struct reader){payload->bytes, payload->size, false}, &unit) < 0 ||
        !references_take(&buffer->references, &unit) || !(out->coded.bytes = malloc(unit.size)))
        return;
    memcpy(out->coded.bytes, unit.bytes, out->coded.size = unit.size);
    out->coded.key = unit.key;
    out->coded.shift = unit.shift;
}

static void extract(struct jitter_buffer *buffer, const struct assembly *assembly,
                    struct received_frame *out)
{
    const struct stream_header *header = &buffer->session->header;
    if (header->codec->predictive)
        extract_unit(buffer, &assembly->payload[0], out);
    else if (header->codec->progressive)
        out->coded.key =
            header->codec->rebuild(&header->codec_header, assembly->payload, assembly->opened,
                                   &out->coded.bytes, &out->coded.size) == 0;
    buffer->plan = assembly->plan;
    buffer->opened = assembly->opened;
    buffer->counts.pieces += assembly->opened;
    buffer->counts.pieces_planned += assembly->plan.count;
}

static void release_next(struct jitter_buffer *buffer, int64_t now_ns, struct received_frame *out)
{
    struct assembly **slot = slot_of(buffer, buffer->next), *assembly = *slot;
    if (assembly)
        advance(buffer, now_ns, assembly, true);
    *out = (struct received_frame){
        .stream = buffer->generation,
        .number = (uint64_t)buffer->next,
        .due_ns = MIN(due_ns(buffer), now_ns + latency_ns(buffer) + MAX_AHEAD_NS),
        .coded = {buffer->session->header.codec, .format = buffer->session->header.format},
    };
    if (assembly && assembly->opened)
        extract(buffer, assembly, out);
    else if (assembly)
        buffer->references.whole = false;
    if (out->coded.codec->predictive)
        session_note_chain(buffer->session, now_ns, out->number, buffer->references.whole);
    if (!assembly || !out->coded.bytes)
        buffer->counts.missing++;
    else if (assembly->opened < assembly->plan.count)
        buffer->counts.partial++;
    else
        buffer->counts.whole++;
    drop(buffer, slot);
    buffer->next++;
}

bool jitter_buffer_release(struct jitter_buffer *buffer, int64_t now_ns, int64_t decode_ns,
                           struct received_frame *out)
{
    if (!running(buffer))
        return false;
    int64_t wait_ns = due_ns(buffer) - now_ns;
    if (wait_ns < -MAX_BEHIND_NS || wait_ns > latency_ns(buffer) + MAX_AHEAD_NS) {
        restart(buffer);
        return false;
    }
    if (wait_ns > lead_ns(buffer, decode_ns) && !settled(buffer, *slot_of(buffer, buffer->next)))
        return false;
    release_next(buffer, now_ns, out);
    return true;
}

bool jitter_buffer_flush(struct jitter_buffer *buffer, int64_t now_ns, struct received_frame *out)
{
    for (unsigned i = 0; i < JITTER_BUFFER_FRAMES && running(buffer); i++) {
        if (buffer->frame[i] && buffer->frame[i]->opened) {
            release_next(buffer, now_ns, out);
            return true;
        }
    }
    return false;
}
