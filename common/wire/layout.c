#include "common/wire/layout.h"

#include "common/base/util.h"

#include <errno.h>

#define SECOND_RUN_FOLLOWS 0x8000
#define SEQUENCE_BYTES 2

static void run_write(struct writer *writer, const struct run *run, bool second_follows)
{
    write_be(writer, run->n, 1);
    write_be(writer, run->k, 1);
    write_be(writer, run->width | (second_follows ? SECOND_RUN_FOLLOWS : 0), 2);
}

/* Returns whether a second run follows. */
static bool run_read(struct reader *reader, struct run *run)
{
    run->n = (uint8_t)read_be(reader, 1);
    run->k = (uint8_t)read_be(reader, 1);
    uint64_t width = read_be(reader, 2);
    run->width = width & (SECOND_RUN_FOLLOWS - 1);
    if (!run->k || run->k > run->n || !run->width)
        reader->failed = true;
    return width & SECOND_RUN_FOLLOWS;
}

void plan_write(struct writer *writer, const struct plan *plan, const struct frame_mark *mark)
{
    write_be(writer, mark->capture_ticks, 4);
    write_be(writer, plan->count, 1);
    for (unsigned i = 1; i < plan->count; i++) {
        const struct run *run = plan->piece[i].run;
        run_write(writer, &run[0], run[1].width);
        if (run[1].width)
            run_write(writer, &run[1], false);
    }
    write_be(writer, mark->has_sequence ? SEQUENCE_BYTES : 0, 1);
    if (mark->has_sequence)
        write_be(writer, mark->skipped << 8 | mark->open, SEQUENCE_BYTES);
}

void plan_from_shape(struct plan *plan, const struct frame_shape *shape)
{
    plan->count = 1;
    plan->blocks = shape->blocks;
    plan->piece[0] =
        (struct piece){.run[0] = {(uint8_t)(shape->rows * shape->slices), shape->k, shape->width}};
}

int plan_read(struct reader *reader, struct plan *plan, struct frame_mark *mark)
{
    mark->capture_ticks = (uint32_t)read_be(reader, 4);
    unsigned count = (unsigned)read_be(reader, 1);
    if (!count || count > PLAN_MAX_PIECES)
        return -EBADMSG;
    uint64_t total = plan_piece_bytes(plan, 0);
    for (unsigned i = 1; i < count; i++) {
        struct piece *piece = &plan->piece[i];
        *piece = (struct piece){0};
        if (run_read(reader, &piece->run[0]) && run_read(reader, &piece->run[1]))
            return -EBADMSG;
        total += plan_piece_bytes(plan, i);
    }
    size_t size = read_be(reader, 1);
    const uint8_t *extension = read_bytes(reader, size);
    if ((mark->has_sequence = !reader->failed && size >= SEQUENCE_BYTES)) {
        mark->skipped = extension[0];
        mark->open = extension[1];
    }
    if (reader->failed || total > FRAME_MAX_BYTES)
        return -EBADMSG;
    plan->count = count;
    return 0;
}

/* Repair slice i holds rows `rows` x i onwards, laid out like any other slice of an even plan. */
static void place_repairs(const struct dealer *dealer, const struct run *run, uint32_t start,
                          struct placement *placement)
{
    placement->count = RS_MAX_ROWS / dealer->rows * dealer->rows;
    for (unsigned row = run->n; row < placement->count; row++) {
        placement->slice[row] = (uint8_t)(row / dealer->rows);
        placement->offset[row] = start + row % dealer->rows * run->width;
    }
}

void deal_piece(struct dealer *dealer, const struct piece *piece, struct placement placement[2])
{
    const struct run *run = piece->run;
    uint32_t start = dealer->size[0];
    if (!dealer->rows)
        dealer->rows = run[0].n / dealer->slices;
    dealer->uneven |= run[1].width || run[0].n != dealer->rows * dealer->slices;

    /* Row r of both runs goes to one slice, which keeps the slices of the paper's codes level. */
    unsigned rows = MAX(run[0].n, run[1].n);
    for (unsigned row = 0; row < rows; row++) {
        unsigned slice = dealer->next;
        for (unsigned r = 0; r < 2; r++) {
            if (row >= run[r].n)
                continue;
            placement[r].slice[row] = (uint8_t)slice;
            placement[r].offset[row] = dealer->size[slice];
            dealer->size[slice] += run[r].width;
        }
        dealer->next = slice + 1 == dealer->slices ? 0 : slice + 1;
    }
    placement[0].count = run[0].n;
    placement[1].count = run[1].n;
    if (!dealer->uneven)
        place_repairs(dealer, &run[0], start, &placement[0]);
}
