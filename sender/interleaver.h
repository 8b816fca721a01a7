/* The frames being sent. Each has a timetable for its slices, and a packet takes the next slice of
 * every frame whose turn is near, so that consecutive frames share their packets. */
#pragma once

#include "sender/order.h"

#define INTERLEAVER_FRAMES 32

struct queued_frame {
    struct protected_frame *frame;
    int64_t start_ns, spacing_ns;
    unsigned total, sent; /* slices, over all blocks */
};

/* Zero it to start. Oldest frame first. */
struct interleaver {
    struct queued_frame queued[INTERLEAVER_FRAMES];
    unsigned count;
    uint64_t dropped;   /* frames not wholly sent */
    int64_t overrun_ns; /* how far behind their timetables frames have lately ended */
};

void interleaver_clear(struct interleaver *interleaver);

/* Takes ownership. Drops the oldest frame if there is no room. */
void interleaver_add(struct interleaver *interleaver, int64_t now_ns,
                     struct protected_frame *frame);

/* Forgets frames that ended more than `grace_ns` ago. */
void interleaver_expire(struct interleaver *interleaver, int64_t now_ns, int64_t grace_ns);

/* When the next slice is due; NEVER_NS if none waits. */
int64_t interleaver_next_ns(const struct interleaver *interleaver);

/* Fills a packet of at most `packet_bytes`, and sets its guard level. The slices point into the
 * frames and stay valid until the next call of any function here. */
void interleaver_fill(struct interleaver *interleaver, int64_t now_ns, unsigned packet_bytes,
                      struct packet *packet);
