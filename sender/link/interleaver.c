/* Keeps the frames that are being sent in a sorted array, and fills each packet from their waiting
 * repair slices and their timetables, oldest frame first. */
#include "sender/link/interleaver.h"

#include <math.h>
#include <stdlib.h>

/* A repair slice takes about this many times its size on the wire, with its share of headers. */
#define SLICE_COST 1.05
/* What each packet adds to its slices on the wire. */
#define PACKET_COST_BYTES (IP_UDP_BYTES + PACKET_HEAD_BYTES + WIRE_TAG_BYTES)
/* An interleaved, indivisible frame that is this far behind its timetable may put several slices
 * into one packet, ahead of later frames. */
#define CATCH_UP_LATE_NS (2 * NS_PER_MS)
/* The overrun is a moving average over about this many frames. */
#define OVERRUN_MEMORY_FRAMES 8

static void remove_frame(struct interleaver *interleaver, unsigned index)
{
    struct queued_frame *queued = &interleaver->queued[index];
    interleaver->dropped += queued->sent < queued->total;
    free(queued->frame);
    free(queued->fates);
    memmove(queued, queued + 1, (--interleaver->count - index) * sizeof *queued);
}

void interleaver_clear(struct interleaver *interleaver)
{
    while (interleaver->count)
        remove_frame(interleaver, interleaver->count - 1);
}

void interleaver_add(struct interleaver *interleaver, int64_t now_ns, struct protected_frame *frame)
{
    if (interleaver->count == INTERLEAVER_FRAMES)
        remove_frame(interleaver, 0);
    const struct frame_order *order = &frame->order;
    unsigned index = interleaver->count++;
    for (; index && interleaver->queued[index - 1].frame->order.number > order->number; index--)
        interleaver->queued[index] = interleaver->queued[index - 1];

    /* No frame after a key frame is decoded from those before it. So the earlier frames are worth
     * sending only for as long as the receiver would wait to show them. */
    for (unsigned i = 0; frame->key && i < index; i++)
        interleaver->queued[i].frame->order.overtime_ns =
            interleaver->queued[i].frame->order.slack_ns;

    /* A frame that is not interleaved gains nothing by waiting for its planned start. A frame that
     * comes late gets a shorter span, so that it still ends in time, but no shorter than its own
     * bytes need. In a burst or with elastic latency, a frame that is not interleaved is due all at
     * once, and only the pacer spaces it. */
    int64_t start_ns = order->depth > 1 ? MAX(now_ns, order->start_ns) : now_ns;
    int64_t span_ns =
        CLAMP(order->end_ns - start_ns, order->span_ns / order->depth, order->span_ns);
    span_ns = order->depth == 1 && (order->in_burst || order->slack_ns) ? 0 : span_ns;
    unsigned total = frame->shape.blocks * frame->shape.slices;
    interleaver->queued[index] = (struct queued_frame){
        .frame = frame, .start_ns = start_ns, .spacing_ns = span_ns / total, .total = total};

    size_t size = frame->shape.blocks * sizeof *interleaver->queued[index].fates;
    if (order->repairable && (interleaver->queued[index].fates = malloc(size)))
        memset(interleaver->queued[index].fates, 0xff, size); /* all ones: unsent */
}

/* Gives up what is left of the frame's first transmission. If anything was, it gets no repair. */
static void stop_sending(struct interleaver *interleaver, struct queued_frame *queued)
{
    interleaver->dropped += queued->sent < queued->total;
    queued->closed |= queued->sent < queued->total;
    queued->total = queued->sent;
}

void interleaver_expire(struct interleaver *interleaver, int64_t now_ns, int64_t report_wait_ns)
{
    for (unsigned i = interleaver->count; i-- > 0;) {
        struct queued_frame *queued = &interleaver->queued[i];
        int64_t late_ns = now_ns - queued->frame->order.end_ns - queued->frame->order.overtime_ns;
        if (late_ns > SENDER_GRACE_NS)
            stop_sending(interleaver, queued);
        /* Cancel the waiting repair slices of a frame that is closed or too late. */
        for (unsigned b = 0;
             (queued->closed || late_ns > 2 * REPAIR_GRACE_NS) && b < queued->frame->shape.blocks;
             b++)
            queued->repairs[b].queued = queued->repairs[b].sent;
        if (queued->sent == queued->total &&
            (!queued->fates || queued->closed || late_ns > report_wait_ns))
            remove_frame(interleaver, i);
    }
}

void interleaver_abandon(struct interleaver *interleaver)
{
    interleaver->dropped += interleaver->count > 0;
    for (unsigned i = 0; i < interleaver->count; i++)
        interleaver->queued[i].total = interleaver->queued[i].sent;
    interleaver_clear(interleaver);
}

void interleaver_stop_repairing(struct interleaver *interleaver, int64_t now_ns)
{
    for (unsigned i = 0; i < interleaver->count; i++)
        interleaver->queued[i].closed |=
            interleaver->queued[i].sent == interleaver->queued[i].total &&
            now_ns > interleaver->queued[i].frame->order.end_ns;
}

uint64_t interleaver_oldest_open(const struct interleaver *interleaver)
{
    for (const struct queued_frame *queued = interleaver->queued;
         queued < interleaver->queued + interleaver->count; queued++)
        if (queued->sent < queued->total || (queued->fates && !queued->closed))
            return queued->frame->order.number;
    return UINT64_MAX;
}

static unsigned repairs_waiting(const struct queued_frame *queued)
{
    unsigned count = 0;
    for (unsigned block = 0; queued->fates && block < queued->frame->shape.blocks; block++)
        count += queued->repairs[block].queued - queued->repairs[block].sent;
    return count;
}

double interleaver_backlog_bytes(const struct interleaver *interleaver, int64_t before_ns)
{
    double bytes = 0;
    for (const struct queued_frame *queued = interleaver->queued;
         queued < interleaver->queued + interleaver->count; queued++) {
        double due =
            ((double)before_ns - (double)queued->start_ns) / (double)MAX(queued->spacing_ns, 1);
        double slice_bytes = (double)queued->frame->stride + SLICE_HEAD_BYTES +
                             (double)PACKET_COST_BYTES / queued->frame->order.depth;
        bytes += slice_bytes *
                 (CLAMP(due, queued->sent, queued->total) - queued->sent + repairs_waiting(queued));
    }
    return bytes;
}

bool interleaver_has_repairs(const struct interleaver *interleaver)
{
    for (unsigned i = 0; i < interleaver->count; i++)
        if (repairs_waiting(&interleaver->queued[i]))
            return true;
    return false;
}

static int64_t due_ns(const struct queued_frame *queued)
{
    return queued->sent < queued->total ? queued->start_ns + queued->sent * queued->spacing_ns
                                        : NEVER_NS;
}

int64_t interleaver_next_ns(const struct interleaver *interleaver)
{
    int64_t next_ns = NEVER_NS;
    for (unsigned i = 0; i < interleaver->count; i++)
        next_ns = MIN(next_ns, due_ns(&interleaver->queued[i]));
    return next_ns;
}

static struct slice next_slice(const struct queued_frame *queued)
{
    const struct protected_frame *frame = queued->frame;
    unsigned index = queued->sent / frame->shape.blocks;
    return (struct slice){
        .frame = (uint16_t)frame->order.number,
        .block = (uint8_t)(queued->sent % frame->shape.blocks),
        .index = (uint8_t)index,
        .shape = frame->shape,
        .size = frame->slice_bytes[index],
        .bytes = frame->slices + queued->sent * frame->stride,
    };
}

/* Adds the slice to the packet and returns true, if it fits. A packet takes the highest guard level
 * of its frames, and all its headers must lie within what the guard covers. */
static bool add_slice(struct packet *packet, const struct slice *slice, unsigned guard,
                      unsigned packet_bytes)
{
    struct packet_head *head = &packet->head;
    if (head->count == PACKET_MAX_SLICES)
        return false;
    unsigned heads = slice_head_bytes(&slice->shape), bodies = slice->size;
    for (unsigned i = 0; i < head->count; i++) {
        heads += slice_head_bytes(&packet->slice[i].shape);
        bodies += packet->slice[i].size;
    }
    guard = MAX(guard, head->guard);
    if (packet_overhead_bytes(guard) + heads + bodies > packet_bytes ||
        (guard && PACKET_HEAD_BYTES + heads > GUARD_COVER_BYTES))
        return false;
    head->guard = guard;
    packet->slice[head->count++] = *slice;
    return true;
}

static uint64_t packet_id(const struct packet_head *head)
{
    return (uint64_t)head->path << SLICE_PATH_SHIFT | head->counter;
}

/* Adds one waiting repair slice of each of the frame's blocks, as far as they fit. Their bytes are
 * computed into `*scratch`, which is advanced. */
static void add_repairs(struct interleaver *interleaver, struct queued_frame *queued,
                        int64_t now_ns, unsigned packet_bytes, struct rs_codec *rs,
                        struct packet *packet, uint8_t **scratch)
{
    const struct protected_frame *frame = queued->frame;
    for (unsigned block = 0; queued->fates && block < frame->shape.blocks; block++) {
        unsigned index = frame->shape.slices + queued->repairs[block].sent;
        struct slice slice = {
            (uint16_t)frame->order.number, (uint8_t)block, (uint8_t)index, frame->shape,
            frame->slice_bytes[0],         *scratch};
        if (queued->repairs[block].sent == queued->repairs[block].queued ||
            !add_slice(packet, &slice, frame->order.guard, packet_bytes))
            continue;
        protect_repair_slice(frame, block, index, rs, *scratch);
        *scratch += slice.size;
        queued->fates[block][index] = packet_id(&packet->head);
        unsigned waiting = repairs_waiting(queued);
        queued->repair_due_ns =
            now_ns + (waiting > 1 ? MAX(queued->repair_end_ns - now_ns, 0) / waiting : 0);
        queued->repairs[block].sent++;
        interleaver->repair_slices++;
        if (interleaver->idle_repairs)
            interleaver->idle_repairs--;
        else
            interleaver->repair_bytes += (uint64_t)(SLICE_COST * slice.size);
    }
}

/* Adds the frame's next slice and returns true, if it is at least `least_late_ns` late and fits. */
static bool add_next(struct interleaver *interleaver, struct queued_frame *queued, int64_t now_ns,
                     int64_t least_late_ns, unsigned packet_bytes, struct packet *packet)
{
    /* The limit of a minute keeps NEVER_NS, from a frame with no slices left, out of the sum. */
    int64_t late_ns = now_ns - MIN(due_ns(queued), now_ns + 60 * NS_PER_S);
    if (late_ns < least_late_ns)
        return false;
    struct slice slice = next_slice(queued);
    if (!add_slice(packet, &slice, queued->frame->order.guard, packet_bytes))
        return false;
    if (queued->fates)
        queued->fates[slice.block][slice.index] = packet_id(&packet->head);
    if (++queued->sent == queued->total && !queued->frame->order.repair_first)
        interleaver->overrun_ns +=
            (MAX(late_ns, 0) - interleaver->overrun_ns) / OVERRUN_MEMORY_FRAMES;
    return true;
}

void interleaver_fill(struct interleaver *interleaver, int64_t now_ns, unsigned packet_bytes,
                      bool with_repairs, struct rs_codec *rs, struct packet *packet)
{
    uint8_t *scratch = interleaver->scratch;
    for (unsigned i = 0; i < interleaver->count; i++)
        if (with_repairs && interleaver->queued[i].repair_due_ns <= now_ns)
            add_repairs(interleaver, &interleaver->queued[i], now_ns, packet_bytes, rs, packet,
                        &scratch);
    /* If there is no other slice to send between them, repair slices leave before they are due. */
    bool idle = with_repairs && interleaver_next_ns(interleaver) > now_ns;
    for (unsigned i = 0; idle && !packet->head.count && i < interleaver->count; i++)
        add_repairs(interleaver, &interleaver->queued[i], now_ns, packet_bytes, rs, packet,
                    &scratch);
    for (unsigned i = 0; i < interleaver->count; i++) {
        struct queued_frame *queued = &interleaver->queued[i];
        const struct frame_order *order = &queued->frame->order;
        /* An interleaved slice may leave up to one spacing early. That brings the timetables of
         * the frames into step, so that they share packets. */
        bool added = add_next(interleaver, queued, now_ns,
                              order->depth > 1 ? 1 - queued->spacing_ns : 0, packet_bytes, packet);
        while (added && order->indivisible && order->depth > 1)
            added = add_next(interleaver, queued, now_ns, CATCH_UP_LATE_NS, packet_bytes, packet);
    }
}
