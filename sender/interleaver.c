#include "sender/interleaver.h"

#include "common/base/util.h"

#include <stdlib.h>

static void remove_frame(struct interleaver *interleaver, unsigned index)
{
    struct queued_frame *queued = &interleaver->queued[index];
    interleaver->dropped += queued->sent < queued->total;
    free(queued->frame);
    memmove(queued, queued + 1, (--interleaver->count - index) * sizeof *queued);
}

void interleaver_clear(struct interleaver *interleaver)
{
    for (unsigned i = 0; i < interleaver->count; i++)
        free(interleaver->queued[i].frame);
    interleaver->count = 0;
}

void interleaver_add(struct interleaver *interleaver, int64_t now_ns, struct protected_frame *frame)
{
    if (interleaver->count == INTERLEAVER_FRAMES)
        remove_frame(interleaver, 0);
    const struct frame_order *order = &frame->order;
    unsigned index = interleaver->count++;
    for (; index && interleaver->queued[index - 1].frame->order.number > order->number; index--)
        interleaver->queued[index] = interleaver->queued[index - 1];

    /* A frame that shares no packets gains nothing by waiting. One that comes late hurries. */
    int64_t start_ns = order->depth > 1 ? MAX(now_ns, order->start_ns) : now_ns;
    int64_t span_ns =
        CLAMP(order->end_ns - start_ns, order->span_ns / order->depth, order->span_ns);
    unsigned total = frame->shape.blocks * frame->shape.slices;
    interleaver->queued[index] = (struct queued_frame){
        .frame = frame, .start_ns = start_ns, .spacing_ns = span_ns / total, .total = total};
}

void interleaver_expire(struct interleaver *interleaver, int64_t now_ns, int64_t grace_ns)
{
    for (unsigned i = interleaver->count; i-- > 0;) {
        const struct queued_frame *queued = &interleaver->queued[i];
        if (queued->sent == queued->total || now_ns > queued->frame->order.end_ns + grace_ns)
            remove_frame(interleaver, i);
    }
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

/* A packet takes the highest guard level of its frames. */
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

void interleaver_fill(struct interleaver *interleaver, int64_t now_ns, unsigned packet_bytes,
                      struct packet *packet)
{
    for (unsigned i = 0; i < interleaver->count; i++) {
        struct queued_frame *queued = &interleaver->queued[i];
        const struct frame_order *order = &queued->frame->order;
        /* Going up to one spacing early brings the frames' timetables into step. */
        int64_t late_ns = now_ns - MIN(due_ns(queued), now_ns + NS_PER_S);
        if (late_ns < (order->depth > 1 ? 1 - queued->spacing_ns : 0))
            continue;
        struct slice slice = next_slice(queued);
        if (add_slice(packet, &slice, order->guard, packet_bytes) &&
            ++queued->sent == queued->total)
            interleaver->overrun_ns += (MAX(late_ns, 0) - interleaver->overrun_ns) / 8;
    }
}
