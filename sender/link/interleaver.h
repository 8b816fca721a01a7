/* The queue of frames that are being sent, and the filling of packets from them.
 *
 * Each frame has a timetable that spaces its slices evenly. A packet takes the next slice of every
 * frame whose turn is near, so frames whose timetables overlap share their packets, and a burst of
 * loss costs each of them only a little. Repair slices go first. Those of a frame's last round are
 * spread among other packets, so that one burst does not take them all. */
#pragma once

#include "common/base/util.h"
#include "sender/protect/protect.h"

#define INTERLEAVER_FRAMES 256 /* the most frames that are queued */
/* A frame's window leaves some of the latency as a margin, so its slices are still sent for this
 * long after it. */
#define SENDER_GRACE_NS (25 * NS_PER_MS)
/* A slice that leaves this long after the frame's window still counts as in time for repair. */
#define REPAIR_GRACE_NS (5 * NS_PER_MS)

/* The fate of a slice is all ones until it is sent. It then identifies the slice's packet: the
 * counter, with the path's index in the bits above. Once a report has told, it is one of the three
 * values below. */
#define SLICE_PATH_SHIFT PACKET_COUNTER_BITS
#define SLICE_LOST (UINT64_MAX - 1)
#define SLICE_LATE (UINT64_MAX - 2)   /* it arrived, but left after the frame's window */
#define SLICE_TIMELY (UINT64_MAX - 3) /* it arrived, and left in time */

struct queued_frame {
    struct protected_frame *frame;
    int64_t start_ns, spacing_ns; /* the timetable: slice i is due at start + i x spacing */
    unsigned total, sent; /* the slices of the first transmission, counted over all blocks */

    /* The fate of each slice, by block and index. NULL unless the frame may be repaired. */
    uint64_t (*fates)[RS_MAX_ROWS];
    /* How many repair slices of each block have been asked for in all, and how many have left. */
    struct {
        uint8_t queued, sent;
    } repairs[FRAME_MAX_BLOCKS];
    int64_t repair_due_ns; /* when the next repair slice is due */
    int64_t repair_end_ns; /* the waiting repair slices are spread until this time */
    bool needed_repair;    /* at some time it had lost more slices than its parity covers */
    bool closed;           /* it gets no more repair */
};

/* Zero it to start. The frames are in the order of their numbers. */
struct interleaver {
    struct queued_frame queued[INTERLEAVER_FRAMES];
    unsigned count;
    uint64_t dropped;   /* how many frames were given up before all their slices had left */
    int64_t overrun_ns; /* how far behind their timetables frames have recently ended, on average */
    uint64_t repair_slices; /* how many have been sent */
    uint64_t repair_bytes;  /* their size, without those sent in idle time, which cost no frame */
    unsigned idle_repairs; /* how many of the waiting repair slices were queued to fill idle time */
    uint8_t scratch[PACKET_MAX_BYTES]; /* the repair slices of one packet */
};

void interleaver_clear(struct interleaver *interleaver);

/* Takes ownership of the frame and gives it a timetable. Drops the oldest if the queue is full. */
void interleaver_add(struct interleaver *interleaver, int64_t now_ns,
                     struct protected_frame *frame);

/* Removes the frames that have been sent or are too late. A frame that may be repaired stays until
 * it is closed, but at most `report_wait_ns` past its overtime. */
void interleaver_expire(struct interleaver *interleaver, int64_t now_ns, int64_t report_wait_ns);

/* Gives up every frame, and counts that as one dropped frame. */
void interleaver_abandon(struct interleaver *interleaver);

/* Closes the frames whose first transmission and window have ended, so that they get no more
 * repair. */
void interleaver_stop_repairing(struct interleaver *interleaver, int64_t now_ns);

/* Returns the number of the oldest frame that may still get slices, or UINT64_MAX if none may. */
uint64_t interleaver_oldest_open(const struct interleaver *interleaver);

/* Estimates the size on the wire of the unsent slices that are due before that time, and of all
 * waiting repair slices. */
double interleaver_backlog_bytes(const struct interleaver *interleaver, int64_t before_ns);

/* Returns when the next slice of any timetable is due, or NEVER_NS if none waits. */
int64_t interleaver_next_ns(const struct interleaver *interleaver);
bool interleaver_has_repairs(const struct interleaver *interleaver);

/* Fills a packet of at most `packet_bytes`, whose head has its path and counter, and sets its guard
 * level. The slices stay valid until the next call of any function here. */
void interleaver_fill(struct interleaver *interleaver, int64_t now_ns, unsigned packet_bytes,
                      bool with_repairs, struct rs_codec *rs, struct packet *packet);
