/* How a plan travels, and where it puts each row in a frame's slices. */
#pragma once

#include "common/uep/plan.h"
#include "common/wire/packet.h"

#define PLAN_RUN_BYTES 4 /* for each run after piece 0, whose code is in the slice heads */

/* What a plan says of its frame, beside the runs. */
struct frame_mark {
    uint32_t capture_ticks;
    /* Optional, so that a receiver need not wait for frames that will not come. Both count back
     * from this frame. */
    bool has_sequence;
    uint8_t skipped; /* so many frames just before it are never sent */
    uint8_t open;    /* none further back gets any more slices; 255 says nothing */
};

/* A plan's size on the wire, less its runs. */
static inline unsigned plan_fixed_bytes(const struct frame_mark *mark)
{
    return mark->has_sequence ? 8 : 6;
}

void plan_write(struct writer *writer, const struct plan *plan, const struct frame_mark *mark);

/* The plan of piece 0 alone. */
void plan_from_shape(struct plan *plan, const struct frame_shape *shape);

/* Adds the other pieces to a plan made by plan_from_shape. Returns 0, or -EBADMSG, also if the
 * frame would pass FRAME_MAX_BYTES. */
int plan_read(struct reader *reader, struct plan *plan, struct frame_mark *mark);

/* Deals the rows of one piece after another to the slices of a block, in turn. Every block of a
 * frame is dealt alike. Start with {.slices = count}. */
struct dealer {
    unsigned slices;
    unsigned next;
    bool uneven; /* some run's n is not that of piece 0, so repair slices have no meaning */
    unsigned rows;
    uint32_t size[RS_MAX_ROWS]; /* of each slice so far */
};

/* Where a run's rows lie. Rows from n up to `count` lie in repair slices. */
struct placement {
    unsigned count;
    uint8_t slice[RS_MAX_ROWS];
    uint32_t offset[RS_MAX_ROWS];
};

void deal_piece(struct dealer *dealer, const struct piece *piece, struct placement placement[2]);
