/* How a plan travels, and where it puts each row in a frame's slices. */
#pragma once

#include "common/uep/plan.h"
#include "common/wire/packet.h"

#define PLAN_FIXED_BYTES 6
#define PLAN_RUN_BYTES 4 /* for each run after piece 0, whose code is in the slice heads */

size_t plan_wire_bytes(const struct plan *plan);
void plan_write(struct writer *writer, const struct plan *plan, uint32_t capture_ticks);

/* The plan of piece 0 alone. */
void plan_from_shape(struct plan *plan, const struct frame_shape *shape);

/* Adds the other pieces to a plan made by plan_from_shape. Returns 0, or -EBADMSG, also if the
 * frame would pass FRAME_MAX_BYTES. */
int plan_read(struct reader *reader, struct plan *plan, uint32_t *capture_ticks);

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
