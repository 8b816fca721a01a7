/* Repair on request. The receiver reports which packets it lacks. For each frame that then has too
 * few slices to be decoded, the sender adds slices of new parity. Any of those can replace any lost
 * slice, so nothing is sent twice. */
#pragma once

#include "sender/link/bond.h"
#include "sender/link/interleaver.h"
#include "sender/link/receivers.h"

/* A frame that may be repaired uses at most this many of a code's rows in its first transmission.
 * The others remain for repair slices. */
#define REPAIR_MAX_ROWS 170

/* Zero it to start. */
struct repair {
    bool active;  /* new frames rely on repair, and are not interleaved */
    bool offered; /* packets ask the receiver to report their losses at once */
    /* Decaying counts of the frames that needed repair, and of those that it did not save
     * in time. */
    double needed, failed;
    double share;     /* the share of the bytes sent that has recently gone to repair */
    uint64_t overdue; /* one more than the latest frame that repair could not complete in time */
    int64_t probe_ns; /* when repair_probe() is due; 0 if it is not */
    uint64_t sampled_bytes, sampled_repair_bytes; /* the totals at the last repair_sample() */
};

/* Returns the length of a round: the time from a slice's departure to that of its replacement. */
int64_t repair_round_ns(const struct listener *listener);

/* Decides whether a frame may rely on repair, if its first transmission takes `send_ns` and leaves
 * `spare_ns` of its window. Returns the share of the frames with losses that repair is expected to
 * save, or 0 if repair is off. A NULL `listener` turns it off. */
double repair_plan(struct repair *repair, const struct listener *listener, int64_t send_ns,
                   int64_t spare_ns);

/* Call this once for each frame, to measure the share of the rate that repairs take. */
void repair_sample(struct repair *repair, const struct interleaver *interleaver,
                   const struct pacer *pacer);

/* Call this when the link has nothing else to send. It queues one more slice of parity for the
 * frame that is most at risk, if any is. */
void repair_use_idle(struct interleaver *interleaver, const struct listener *listener,
                     const struct bond *bond, int64_t now_ns);

/* Call this after each packet of a burst, to set the time of the next probe. */
void repair_note_packet(struct repair *repair, const struct listener *listener, int64_t now_ns);

/* Once `probe_ns` has come, queues a few slices for each frame that left in a burst, has lost some
 * slices and is not known to be whole. Nothing follows a burst until the next frame, so the loss of
 * its last packets or of their report would otherwise go unnoticed for that long. This is TCP's
 * tail loss probe (RFC 8985). */
void repair_probe(struct repair *repair, struct interleaver *interleaver, const struct bond *bond,
                  int64_t now_ns);

/* Queues the repair slices that the latest reports call for, and closes frames that
 * are finished. */
void repair_answer(struct repair *repair, struct interleaver *interleaver,
                   const struct listener *listener, const struct bond *bond, int64_t now_ns);
