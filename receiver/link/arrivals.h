/* Which of a session's packets have arrived: refuses replays, and measures loss and reordering. */
#pragma once

#include "common/uep/model.h"
#include "receiver/link/event_rate.h"

#include <stdbool.h>

#define ARRIVALS_WINDOW 8192 /* packets */

struct arrivals {
    uint64_t first, highest;
    int64_t highest_ns, highest_sent_ns; /* on our clock and on the sender's */
    uint64_t seen[ARRIVALS_WINDOW / 64];
    uint64_t packets, bytes, lost;
    int64_t reorder_ns; /* how long after its successors a packet may still come */

    /* A gap counts as loss only after reordering has had its time. */
    uint64_t settled, settling;
    int64_t settling_ns;
    bool in_burst;
    uint64_t dropped_here; /* datagrams of any sender, by this host, since the highest arrived */
    uint64_t excused;      /* missing packets, not yet settled, that were among those */
    struct event_rate loss;
};

/* Packets before `first` count as seen. */
void arrivals_init(struct arrivals *arrivals, int64_t now_ns, uint64_t first, int64_t sent_ns);

/* Also true of packets too old to tell. */
bool arrivals_has(const struct arrivals *arrivals, uint64_t counter);

/* Records a packet that is new. Losses settled while `congested` are counted, but are not taken
 * for the radio's. */
void arrivals_add(struct arrivals *arrivals, int64_t now_ns, uint64_t counter, int64_t sent_ns,
                  unsigned bytes, bool congested);

/* Fills in all but the symbol error rate. */
void arrivals_estimate(const struct arrivals *arrivals, struct uep_channel *channel);
