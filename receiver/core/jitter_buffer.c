/* Decides when each frame is released and when it is shown. jitter_buffer.h defines the terms.
 *
 * Arriving slices go into a ring of assemblies, one for each frame number, and pieces are opened
 * as soon as they have enough slices. Two cursors move through the frame numbers. `next_frame`
 * is the next frame to give to the decoder, and `next_turn` is the next turn on the screen. They
 * are equal unless the screen has had to go on without a frame that is still awaited.
 *
 * Each cursor has a timer. wait_ends_ns() is when more waiting cannot improve `next_frame`, or
 * is no longer worthwhile. turn_due_ns() is when `next_turn` must be given out in order to reach
 * the screen in time. jitter_buffer_release() acts on the first rule that applies:
 *
 * 1. If the deadline of `next_frame` is implausibly far from the present, the buffer restarts.
 * 2. If the wait for `next_frame` has ended, the frame is released with whatever it has. It
 *    takes its turn (FRAME_IN_TURN), unless that turn has passed (FRAME_LATE).
 * 3. If the turn is due and its frame is `next_frame` and has an opened piece, the frame is
 *    released incomplete, and takes its turn.
 * 4. If the turn is due otherwise, the turn is given out without a frame (FRAME_OVERDUE). The
 *    frame stays in the buffer, and may follow by rule 2.
 *
 * With a fixed latency, a frame's display time is its deadline. With an elastic latency,
 * playout_delay.c chooses an earlier time from how long recent frames took to become ready.
 *
 * A frame's capture time is in its plan. Until the plan arrives, the time is extrapolated at the
 * frame rate from a recent frame, the anchor. Adding the session's clock offset, which includes
 * the path's own delay, converts a capture time to the receiver's clock. */
#include "receiver/core/jitter_buffer.h"

#include "common/base/util.h"
#include "common/wire/clock.h"
#include "receiver/core/extract.h"

#include <math.h>
#include <stdlib.h>

/* The buffer restarts if the next frame's deadline is this far in the past. */
#define MAX_BEHIND_NS (60 * NS_PER_S)
/* It also restarts if that deadline is further in the future than the latency and a frame period
 * explain, by more than this. */
#define MAX_AHEAD_NS NS_PER_S
/* How long after its deadline a frame is still of use to the decoder and the recordings. */
#define MAX_LATE_NS (2 * NS_PER_S)

/* With an elastic latency, a progressive frame that already has a picture may be delayed by this
 * much more than the previous picture while its remaining pieces arrive. A longer wait would be
 * seen as a freeze. */
#define MAX_REFINEMENT_WAIT_NS (140 * NS_PER_MS)

/* Limits an extrapolated capture time, so that an absurd frame number cannot overflow it. */
#define MAX_EXTRAPOLATION_NS 1e17
/* A gap between pictures is a freeze only if it is also longer than this many frame periods. */
#define FREEZE_PERIODS 1.5

static struct assembly **slot_of(struct jitter_buffer *buffer, int64_t number)
{
    return &buffer->frame[(uint64_t)number % HELD_FRAMES];
}

static void drop(struct jitter_buffer *buffer, struct assembly **slot)
{
    if (*slot)
        buffer->memory_bytes -= (*slot)->memory_bytes;
    assembly_free(*slot);
    *slot = NULL;
}

/* Drops all frames and references. The next slice to arrive sets the cursors again. */
static void restart(struct jitter_buffer *buffer)
{
    for (unsigned i = 0; i < HELD_FRAMES && buffer->memory_bytes; i++)
        drop(buffer, &buffer->frame[i]);
    buffer->started = false;
    buffer->shrink = 0;
    buffer->references = (struct references){0};
    held_pictures_clear(&buffer->held);
    buffer->delay.pictures = 0;
    buffer->ready_ns = buffer->last_picture_ns = buffer->last_turn_ns = 0;
    buffer->generation++;
}

static double period_ns(const struct jitter_buffer *buffer)
{
    const struct video_format *format = &buffer->session->header.format;
    return (double)NS_PER_S * format->fps_den / format->fps_num;
}

static bool elastic(const struct jitter_buffer *buffer)
{
    return buffer->session->header.most_latency_ms;
}

/* Returns the fixed latency, or the upper end of the elastic range. */
static int64_t max_latency_ns(const struct jitter_buffer *buffer)
{
    const struct stream_header *header = &buffer->session->header;
    return (elastic(buffer) ? header->most_latency_ms : header->latency_ms) * NS_PER_MS;
}

/* Returns the frame's assembly, or NULL if the buffer has none of its slices. */
static const struct assembly *find_frame(const struct jitter_buffer *buffer, int64_t number)
{
    const struct assembly *assembly = buffer->frame[(uint64_t)number % HELD_FRAMES];
    return assembly && (int64_t)assembly->number == number ? assembly : NULL;
}

/* Returns the frame's capture time on the sender's clock: from its plan if that has been opened,
 * and otherwise extrapolated from the anchor. */
static int64_t capture_ns(const struct jitter_buffer *buffer, int64_t number)
{
    const struct assembly *assembly = find_frame(buffer, number);
    const struct clock_sync *sync = session_sync(buffer->session);
    if (assembly && assembly->opened)
        return clock_sync_sender_ns(sync, sync->updated_ns, assembly->mark.capture_ticks);
    double since_ns = (double)(number - buffer->anchor) * period_ns(buffer);
    return buffer->anchor_ns +
           (int64_t)CLAMP(since_ns, -MAX_EXTRAPOLATION_NS, MAX_EXTRAPOLATION_NS);
}

static void set_anchor(struct jitter_buffer *buffer, int64_t now_ns, int64_t number, uint32_t ticks)
{
    buffer->anchor = number;
    buffer->anchor_ns = clock_sync_sender_ns(session_sync(buffer->session), now_ns, ticks);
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
    /* The header names a recent frame, which becomes the anchor. A sender whose source has stalled
     * keeps naming the same frame. That timestamp is not converted again, because it would in the
     * end be too old to unwrap correctly. */
    const struct stream_header *header = &buffer->session->header;
    if (!buffer->started || (int64_t)header->frame != buffer->anchor)
        set_anchor(buffer, now_ns, (int64_t)header->frame, header->frame_ticks);
}

/* Opens as many of the frame's pieces as its slices allow. `correct_errors` also permits the
 * slow correction of bit errors in suspect slices. The errors that are found go into the
 * estimate of the path that last delivered a damaged packet. A newly opened plan becomes the
 * anchor, unless the anchor is a later frame. */
static void open_pieces(struct jitter_buffer *buffer, int64_t now_ns, struct assembly *assembly,
                        bool correct_errors)
{
    struct rs_tally tally = {0};
    bool had_plan = assembly->opened, was_finished = assembly->finished;
    buffer->memory_bytes -= assembly->memory_bytes;
    assembly_advance(assembly, correct_errors, &buffer->sealer, buffer->rs, &tally);
    buffer->memory_bytes += assembly->memory_bytes;
    if (buffer->session->salvage && tally.symbols)
        path_in_add_symbols(&buffer->session->path[buffer->session->damaged_path], now_ns, &tally);
    /* These times are overwritten until the frame opens or finishes, and then stay fixed. */
    if (!had_plan)
        assembly->opened_ns = now_ns;
    if (!was_finished)
        assembly->finished_ns = now_ns;
    if (!had_plan && assembly->opened && (int64_t)assembly->number >= buffer->anchor)
        set_anchor(buffer, now_ns, (int64_t)assembly->number, assembly->mark.capture_ticks);
}

/* Finds or creates the assembly of a slice's frame. Returns NULL if that frame has been released
 * or is too far ahead, or if the buffer is out of memory.
 *
 * A slice carries only the low bits of its frame's number. They are extended to the number
 * nearest to the frame that was captured half a latency before the packet was sent. */
static struct assembly *assembly_for(struct jitter_buffer *buffer, int64_t sent_ns,
                                     const struct slice *slice)
{
    double since_anchor_ns =
        (double)(sent_ns - buffer->anchor_ns) - (double)max_latency_ns(buffer) / 2;
    int64_t number = unwrap(slice->frame, SLICE_FRAME_BITS,
                            buffer->anchor + llround(since_anchor_ns / period_ns(buffer)));
    if (number < 0 || buffer->memory_bytes > HELD_FRAMES_BYTES)
        return NULL;
    if (!buffer->started)
        buffer->next_frame = buffer->next_turn = buffer->newest = number;
    buffer->started = true;
    if (number < buffer->next_frame || number - buffer->next_frame >= HELD_FRAMES)
        return NULL;

    buffer->newest = MAX(buffer->newest, number);
    struct assembly **slot = slot_of(buffer, number);
    if (!*slot && (*slot = assembly_new((uint64_t)number, &slice->shape)))
        buffer->memory_bytes += (*slot)->memory_bytes;
    return *slot;
}

/* Returns whether the screen is waiting for a frame that only repair can complete: the frame is
 * unfinished, and its first transmission has ended. That end shows in the arrival of its last
 * slice, or of a later frame's plan. Reports are sent more often in this state. */
static bool is_waiting_for_repair(const struct jitter_buffer *buffer)
{
    const struct assembly *assembly = find_frame(buffer, buffer->next_frame);
    bool transmission_ended = assembly && assembly->saw_last;
    for (int64_t number = buffer->next_frame + 1; !transmission_ended && number <= buffer->newest;
         number++)
        transmission_ended = find_frame(buffer, number) && find_frame(buffer, number)->opened;
    return transmission_ended && buffer->next_frame == buffer->next_turn &&
           !(assembly && assembly->finished);
}

/* Returns whether a frame is incomplete, under a latency so short that its repair cannot wait for
 * the reports that the next frame's packets will bring. */
static bool lacks_slices(const struct jitter_buffer *buffer)
{
    if ((double)max_latency_ns(buffer) > 2 * period_ns(buffer))
        return false;
    for (int64_t number = buffer->next_frame; number <= buffer->newest; number++)
        if (!find_frame(buffer, number) || !find_frame(buffer, number)->finished)
            return true;
    return false;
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
        if (!saw_last)
            assembly->saw_last_ns = now_ns;
        /* Error correction is slow, so on arrival it runs only when the last slice first comes. It
         * is tried again at the frame's release. */
        open_pieces(buffer, now_ns, assembly, assembly->saw_last && !saw_last);
    }
    buffer->session->waiting_for_repair = is_waiting_for_repair(buffer);
    buffer->session->lacks_slices = lacks_slices(buffer);
}

/* Returns whether there are frames to release: the stream has started, and the cursor has not
 * reached the end that the sender announced. */
static bool running(const struct jitter_buffer *buffer)
{
    return buffer->started && !(buffer->session->header.ended &&
                                buffer->next_frame >= (int64_t)buffer->session->header.frame);
}

/* Returns the last time at which the frame can be shown. */
static int64_t deadline_ns(const struct jitter_buffer *buffer, int64_t number)
{
    return capture_ns(buffer, number) + session_sync(buffer->session)->offset_ns +
           max_latency_ns(buffer);
}

/* Returns how long before its deadline a frame's turn is given out. `decode_ns` includes a safety
 * margin. If more slices are expected, and none so far needs slow error correction, some of that
 * time goes to waiting instead: a fifth if the frame has a picture, and three quarters if not. */
static int64_t decode_reserve_ns(const struct assembly *assembly, int64_t decode_ns)
{
    bool worth_waiting = assembly && (assembly->repairable || !assembly->saw_last) &&
                         assembly->clean_slices == assembly->slices;
    if (!worth_waiting)
        return decode_ns;
    return assembly->opened ? decode_ns * 4 / 5 : decode_ns / 4;
}

/* Returns when the next turn must be given out, whether or not its frame is complete. */
static int64_t turn_due_ns(const struct jitter_buffer *buffer, int64_t decode_ns)
{
    const struct stream_header *header = &buffer->session->header;
    const struct assembly *assembly = find_frame(buffer, buffer->next_turn);
    if (header->ended && buffer->next_turn >= (int64_t)header->frame)
        return NEVER_NS;
    int64_t latest_ns = deadline_ns(buffer, buffer->next_turn);

    /* If nothing of the frame has arrived, its capture time is an estimate, and the true time may
     * be up to a period later. Allow for the part of that period that exceeds half the latency. */
    if (buffer->newest < buffer->next_turn &&
        period_ns(buffer) > (double)max_latency_ns(buffer) / 2)
        return latest_ns - decode_ns + llround(period_ns(buffer)) - max_latency_ns(buffer) / 2;

    /* With an elastic latency the deadline may be far off, so a progressive frame that can already
     * be shown waits only briefly for its remaining pieces. */
    if (elastic(buffer) && assembly && assembly->opened && header->codec->progressive &&
        buffer->delay.pictures && buffer->next_frame == buffer->next_turn) {
        int64_t at_present_delay_ns =
            capture_ns(buffer, buffer->next_turn) + buffer->delay.delay_ns;
        return MIN(latest_ns, at_present_delay_ns + MAX_REFINEMENT_WAIT_NS) - decode_ns;
    }
    return latest_ns - decode_reserve_ns(assembly, decode_ns);
}

/* Returns whether an opened frame of a predictive codec can be decoded without the unreleased
 * frames before it. That holds for a key frame, and if none of those frames is a reference. */
static bool is_decodable_now(const struct jitter_buffer *buffer, const struct assembly *assembly)
{
    struct access_unit unit;
    return unit_read(&(struct reader){assembly->payload[0].bytes, assembly->payload[0].size, false},
                     &unit) == 0 &&
           (unit.key || unit.chain == buffer->references.next);
}

/* Returns the time at which the frame `later` ends the wait for `next_frame`, or NEVER_NS if it
 * does not. `awaits_repair` says that the sender may still repair `next_frame`. */
static int64_t overtaken_ns(const struct jitter_buffer *buffer, const struct assembly *later,
                            bool awaits_repair)
{
    const struct stream_header *header = &buffer->session->header;
    int64_t frames_back = (int64_t)later->number - buffer->next_frame,
            reorder_ns = session_reorder_ns(buffer->session);
    /* The later frame's plan says that the sender skipped the awaited frame. */
    if (later->opened && later->mark.has_sequence && frames_back <= later->mark.skipped)
        return later->opened_ns;
    /* Only the `mark.open` frames before `later` may get more slices, and UINT8_MAX sets no bound.
     * The awaited frame is older than those, but some of its slices may still be on their way. */
    if (later->opened && later->mark.has_sequence && frames_back > later->mark.open &&
        later->mark.open < UINT8_MAX)
        return later->opened_ns + reorder_ns;
    /* Otherwise the wait goes on, unless the awaited frame has missed its turn and the later
     * frame has a picture. */
    if (!later->opened || buffer->next_frame == buffer->next_turn)
        return NEVER_NS;
    /* The later frame goes ahead at once, unless it needs the awaited frame as a reference and a
     * repair may still supply that. */
    if (!header->codec->predictive || !awaits_repair || is_decodable_now(buffer, later))
        return later->opened_ns;
    /* A persistent sender repairs a frame until it is whole or a plan says otherwise. Any other
     * sender's repair is awaited until shortly after the deadline. */
    return header->persistent ? NEVER_NS
                              : deadline_ns(buffer, buffer->next_frame) + UNIT_OVERTIME_NS;
}

/* Returns when the wait for `next_frame` ends, which may be in the past. NEVER_NS means that no
 * end is known yet. For an unfinished frame it is the earliest of three limits. */
static int64_t wait_ends_ns(const struct jitter_buffer *buffer)
{
    const struct session *session = buffer->session;
    const struct assembly *assembly = find_frame(buffer, buffer->next_frame);
    if (assembly && assembly->finished)
        return assembly->finished_ns;
    bool awaits_repair = session->header.persistent || (assembly && assembly->repairable);
    bool missed_turn = buffer->next_frame < buffer->next_turn;

    /* A frame that has missed its turn is awaited for as long as it is of use, unless the stream
     * has ended and no repair can come. */
    int64_t grace_ns = session->header.ended && !awaits_repair ? 0 : MAX_LATE_NS;
    int64_t time_ns = missed_turn ? deadline_ns(buffer, buffer->next_frame) + grace_ns : NEVER_NS;
    /* Without repair, only reordered packets can follow the frame's last slice. */
    if (assembly && assembly->saw_last && !awaits_repair)
        time_ns = MIN(time_ns, assembly->saw_last_ns + 2 * session_reorder_ns(session));
    /* A later frame may end the wait. A plan can refer back by at most UINT8_MAX frames. */
    for (int64_t number = buffer->next_frame + 1;
         number <= MIN(buffer->newest, buffer->next_frame + UINT8_MAX); number++)
        if (find_frame(buffer, number))
            time_ns = MIN(time_ns, overtaken_ns(buffer, find_frame(buffer, number), awaits_repair));
    return time_ns;
}

int64_t jitter_buffer_deadline_ns(const struct jitter_buffer *buffer, int64_t decode_ns)
{
    return running(buffer) ? MIN(turn_due_ns(buffer, decode_ns), wait_ends_ns(buffer)) : NEVER_NS;
}

int64_t jitter_buffer_last_moment_ns(const struct jitter_buffer *buffer, int64_t decode_ns)
{
    return running(buffer) ? turn_due_ns(buffer, decode_ns) : NEVER_NS;
}

/* Returns the frame's description without its bytes, with its deadline as the display time. */
static struct received_frame describe(const struct jitter_buffer *buffer, int64_t now_ns,
                                      int64_t number)
{
    const struct stream_header *header = &buffer->session->header;
    return (struct received_frame){
        .stream = buffer->generation,
        .number = (uint64_t)number,
        .capture_ns = capture_ns(buffer, number),
        .due_ns = MIN(deadline_ns(buffer, number), now_ns + max_latency_ns(buffer) + MAX_AHEAD_NS),
        .patience_ns = elastic(buffer) ? max_latency_ns(buffer) : 0,
        .decoding_ns = session_decoding_limit_ns(buffer->session),
        .coded = {buffer->syntax_of(header->codec).codec, .format = header->format,
                  .shrink = buffer->shrink},
        .clock_offset_ns = session_sync(buffer->session)->offset_ns,
    };
}

/* Brings the frame's display time forward from its deadline, for an elastic latency. A picture
 * gets the delay that playout_delay.c chooses, but is not due before it can be decoded. A frame
 * without a picture has nothing to wait for, so it is due at once and leaves the delay
 * unchanged. */
static void choose_elastic_time(struct jitter_buffer *buffer, int64_t now_ns, int64_t decode_ns,
                                struct received_frame *out)
{
    const struct session *session = buffer->session;
    if (!out->coded.bytes) {
        out->due_ns = now_ns;
        return;
    }
    /* These delays run from the sender's clock to ours, so they include the clock offset. */
    int64_t captured_ns = capture_ns(buffer, buffer->next_frame);
    int64_t needed_ns = buffer->ready_ns + decode_ns - captured_ns;
    int64_t least_ns =
        session_sync(session)->offset_ns + session->header.least_latency_ms * NS_PER_MS;
    int64_t most_ns = out->due_ns - captured_ns;
    int64_t delay_ns =
        playout_delay_next(&buffer->delay, captured_ns, needed_ns, least_ns, most_ns);
    out->due_ns = MIN(MAX(captured_ns + delay_ns, now_ns + decode_ns), out->due_ns);
}

/* Adds to the frozen time, if a turn at `due_ns` comes too long after the last new picture. The
 * first such turn counts the whole gap, and each later one adds the time since the previous turn.
 */
static void count_freeze(struct jitter_buffer *buffer, int64_t due_ns)
{
    int64_t limit_ns = MAX(FROZEN_NS, (int64_t)(FREEZE_PERIODS * period_ns(buffer)));
    if (!buffer->last_picture_ns || due_ns - buffer->last_picture_ns <= limit_ns)
        return;
    bool already_frozen = buffer->last_turn_ns - buffer->last_picture_ns > limit_ns;
    buffer->counts.frozen_ns +=
        due_ns - (already_frozen ? buffer->last_turn_ns : buffer->last_picture_ns);
}

/* Gives the next turn to `out`, and advances that cursor. Display times never go backwards. */
static void take_turn(struct jitter_buffer *buffer, struct received_frame *out)
{
    bool has_new_picture = out->coded.bytes || buffer->has_late_picture;
    out->due_ns = MAX(out->due_ns, buffer->last_turn_ns);
    count_freeze(buffer, out->due_ns);
    if (has_new_picture) {
        buffer->last_picture_ns = out->due_ns;
        buffer->latency_ns = out->due_ns - capture_ns(buffer, buffer->next_turn) -
                             session_sync(buffer->session)->offset_ns;
    }
    buffer->has_late_picture = false;
    buffer->last_turn_ns = out->due_ns;
    buffer->next_turn++;
}

/* Moves `next_frame` into `out` with whatever pieces can be opened, and advances that cursor.
 * The frame also takes its turn unless it is late. If it gives no picture, `out` has no bytes. */
static void release_next(struct jitter_buffer *buffer, int64_t now_ns, int64_t decode_ns,
                         struct received_frame *out)
{
    struct assembly **slot = slot_of(buffer, buffer->next_frame), *assembly = *slot;
    buffer->ready_ns = MAX(buffer->ready_ns, MIN(wait_ends_ns(buffer), now_ns));
    if (assembly)
        open_pieces(buffer, now_ns, assembly, true);
    *out = describe(buffer, now_ns, buffer->next_frame);
    if (assembly && assembly->opened)
        frame_extract(buffer, assembly, out);
    else if (assembly)
        buffer->references.whole = false;
    /* Reports ask for a key frame while a reference is missing or an output needs one. */
    if (buffer->session->header.codec->predictive)
        session_note_chain(buffer->session, now_ns, out->number,
                           buffer->references.whole && !buffer->wants_key);
    if (!assembly || !out->coded.bytes)
        buffer->counts.missing++;
    else if (assembly->opened < assembly->plan.count)
        buffer->counts.partial++;
    else
        buffer->counts.whole++;

    if (buffer->next_frame < buffer->next_turn) {
        out->timing = FRAME_LATE;
        out->due_ns = MAX(now_ns, buffer->last_turn_ns);
        buffer->counts.late += out->coded.bytes != NULL;
        buffer->has_late_picture |= out->coded.bytes != NULL;
    } else {
        if (elastic(buffer))
            choose_elastic_time(buffer, now_ns, decode_ns, out);
        take_turn(buffer, out);
    }
    drop(buffer, slot);
    buffer->next_frame++;
}

/* Makes a last attempt at error correction for a frame whose turn is due. Returns whether it has
 * an opened piece, and so can be released in that turn. */
static bool can_release_incomplete(struct jitter_buffer *buffer, int64_t now_ns)
{
    struct assembly *assembly = *slot_of(buffer, buffer->next_frame);
    if (buffer->next_frame < buffer->next_turn || !assembly)
        return false;
    open_pieces(buffer, now_ns, assembly, true);
    return assembly->opened;
}

bool jitter_buffer_release(struct jitter_buffer *buffer, int64_t now_ns, int64_t decode_ns,
                           struct received_frame *out)
{
    while (running(buffer)) {
        int64_t wait_ns = deadline_ns(buffer, buffer->next_frame) - now_ns;
        bool turn_due = turn_due_ns(buffer, decode_ns) <= now_ns;
        if (wait_ns < -MAX_BEHIND_NS ||
            wait_ns > max_latency_ns(buffer) + llround(period_ns(buffer)) + MAX_AHEAD_NS) {
            restart(buffer);
        } else if (wait_ends_ns(buffer) <= now_ns ||
                   (turn_due && can_release_incomplete(buffer, now_ns))) {
            release_next(buffer, now_ns, decode_ns, out);
            /* A late frame without a picture is of no use to the caller. */
            if (out->timing == FRAME_IN_TURN || out->coded.bytes)
                return true;
        } else if (turn_due) {
            *out = describe(buffer, now_ns, buffer->next_turn);
            out->timing = FRAME_OVERDUE;
            take_turn(buffer, out);
            return true;
        } else {
            return false;
        }
    }
    return false;
}

bool jitter_buffer_flush(struct jitter_buffer *buffer, int64_t now_ns, struct received_frame *out)
{
    for (unsigned i = 0; i < HELD_FRAMES && running(buffer); i++) {
        if (buffer->frame[i] && buffer->frame[i]->opened) {
            release_next(buffer, now_ns, 0, out);
            return true;
        }
    }
    return false;
}
