/* Decides which packets of a path are sent as ECN-capable, and whether to believe the CE marks that
 * the receiver counts. It validates the path after RFC 9000 section 13.4.2.
 *
 * A path is tested with one ECT(0) packet at a time, so that a path which drops them costs little.
 * Once one has arrived unchanged, every packet is ECT(0). If such arrivals cease, as they also do
 * in an outage, the path is tested again. A path that fails is left alone for ten minutes. */
#pragma once

#include "common/base/ecn.h"
#include "sender/link/receivers.h"

enum ecn_state {
    ECN_OFF,     /* no receiver reports counts, or there are several receivers */
    ECN_TESTING, /* single packets are ECT(0), and CE marks are not believed */
    ECN_CAPABLE, /* all packets are ECT(0) */

    /* The rest are the ways in which validation fails. */
    ECN_BLEACHED, /* ECT(0) packets arrive as not ECN-capable */
    ECN_DROPPED,  /* they are lost, while others arrive */
    ECN_ALL_CE,   /* they all arrive marked CE */
    ECN_MANGLED,  /* packets arrive with a codepoint that neither we nor a queue would give them */
    ECN_STATES
};

static inline bool ecn_has_failed(enum ecn_state state)
{
    return state >= ECN_BLEACHED;
}

/* Zero it to start. */
struct path_ecn {
    enum ecn_state state;
    int64_t state_ns; /* when that state began */
    enum ecn latest;  /* the codepoint of the latest packet */
    uint64_t sent;    /* packets sent as ECT(0) */
    uint64_t marked;  /* CE marks that were reported while the path was capable */

    /* The previous report, and the ECT(0) packets that no report has counted. */
    uint64_t receiver, uncounted;
    uint32_t packets;
    struct ecn_counts counts;

    unsigned evidence[ECN_STATES]; /* packets that point to each failure, in the present state */
    struct ecn_probe {
        bool in_flight, marked;
        uint64_t counter;
        int64_t sent_ns;
    } probe;

    /* These serve while the path is capable. */
    bool all_ect; /* every packet that arrives from the previous report on was sent as ECT(0) */
    int64_t patience_ns; /* how long it may take until an ECT(0) packet is reported */
    int64_t retest_ns;   /* when that time is up for the first packet since the last such report */
};

/* Forgets what was learnt of the path, which may lead elsewhere from now on. The counts run on. */
void ecn_restart(struct path_ecn *ecn);

/* Sets `latest` for the packet with this counter, which is about to be sent. */
void ecn_send(struct path_ecn *ecn, int64_t now_ns, uint64_t counter);

/* Takes the listener's latest report, and fills in its `marked`. `alone` says that the path serves
 * no other receiver. */
void ecn_update(struct path_ecn *ecn, int64_t now_ns, struct listener *listener, bool alone,
                const struct pacer *pacer);

/* The state's name in status. */
const char *ecn_state_name(enum ecn_state state);
