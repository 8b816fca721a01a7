/* One frame of a predictive codec, and how it lies in a frame's only piece. Needs no library. */
#pragma once

#include "common/base/bytes.h"

#define UNIT_HEAD_BYTES 7
/* Where repair is offered, a receiver waits this long beyond a frame's time for it to become whole.
 */
#define UNIT_OVERTIME_NS INT64_C(60000000)

struct access_unit {
    bool key; /* decoding can start here: it has its parameter sets */
    /* A sweep of intra refresh starts here. It has its parameter sets, and a decoder that starts
     * here has a whole picture when the sweep ends. */
    bool starts_sweep;
    bool disposable; /* no other frame refers to it */
    bool hidden;     /* it is decoded, but not shown */
    unsigned shrink; /* of its picture, from the stream's size, as video_shrunk takes it */
    uint16_t chain;  /* how many units that are not disposable came before it */
    int shift;       /* frame periods from its turn in decoding to its place on screen */
    size_t size;
    const uint8_t *bytes; /* annex B */
};

/* One allocation, which free() ends; `*bytes` is its room. NULL when memory is short. */
struct access_unit *unit_new(size_t size, uint8_t **bytes);

/* Fills the rest of the writer with zeros. */
void unit_write(struct writer *writer, const struct access_unit *unit);
/* The unit points into the reader's bytes. Returns 0 or -EBADMSG. */
int unit_read(struct reader *reader, struct access_unit *unit);
