/* One network path to the receiver. Each has its own keys, packet counter, estimates and rate. */
#pragma once

#include "sender/link/ecn.h"
#include "sender/link/path_config.h"
#include "sender/link/path_mtu.h"
#include "sender/link/receivers.h"
#include "sender/link/start_probe.h"

struct path {
    struct path_config config;
    struct session_keys keys;
    struct receivers receivers;
    const struct listener *reporter; /* the receiver that last reported on it; NULL if none has */
    struct path_mtu mtu;
    struct path_ecn ecn;
    struct start_probe start_probe;
    double capacity_bps; /* the rate to expect once no queue stands */
    double heard_bps;    /* the capacity when reports last came; 0 if none has */
    int64_t returned_ns; /* when a report, about any path, last came back by this one; or 0 */

    /* These are set by paths_choose(). */
    bool used;    /* it carries slices */
    bool stalled; /* it has failed or been disabled, so the slices still in it count as lost */
    double share; /* the share of all slices that it carries */
    enum path_fault fault;
    double probe_bps; /* the rate of stream headers that tests it while it is idle; 0 for no test */

    /* The schedule of its stream headers. */
    struct header_timer {
        int64_t due_ns, sent_ns; /* when the next is due, and when the last was sent */
        unsigned quick_copies;   /* how many more are sent at short intervals */
        unsigned wire_bytes;     /* the size of the last one; 0 until one has been sent */
        bool was_padded;         /* the last one was part of a start probe */
    } header;

    struct pacer pacer;
};
