/* The receivers that report on one path. This authenticates their reports, keeps a record of each
 * receiver, and combines the records into the one channel and rate that the sender plans for. There
 * is usually one receiver, and several in multicast. */
#pragma once

#include "common/base/util.h"
#include "common/wire/refusal.h"
#include "common/wire/repair_quota.h"
#include "common/wire/report.h"
#include "common/wire/stream_header.h"
#include "sender/link/congestion.h"

#define RECEIVERS_MAX 16 /* the most that are followed on one path */
/* A receiver that has been silent for this long counts as gone. The time is extended if its reports
 * have been lost before while our packets still got through. */
#define RECEIVERS_SILENCE_NS NS_PER_S

/* A listener is the sender's record of one receiver, as it reports on one path. */
struct listener {
    srtp_t srtp;           /* decrypts its reports; NULL in a free slot */
    struct report report;  /* the latest */
    uint64_t highest;      /* the full counter of the newest packet in that report */
    int64_t heard_ns;      /* when that report arrived */
    int64_t round_trip_ns; /* smoothed */
    int64_t report_gap_ns; /* the smoothed time between its reports */
    int64_t timeout_ns;    /* how long it may be silent and still count as present */
    double return_loss;    /* the share of its reports that are lost */
    struct congestion congestion;
    bool owed_proof; /* it waits for a stream header to echo its challenge */
};

/* Zero it, and set `tuning`, to start. */
struct receivers {
    const struct congestion_tuning *tuning;
    struct listener listener[RECEIVERS_MAX];
    struct repair_quota quota; /* limits the time spent on correcting damaged reports */
    uint64_t reports;          /* how many were authentic */
    uint64_t refused[REFUSAL_COUNT];
};

void receivers_clear(struct receivers *receivers);

/* Takes a datagram. Returns the listener whose report it is, or NULL if it was refused or is older
 * than one already seen. `rs` corrects damaged reports by their armour; with NULL, reports are
 * expected to have none. */
struct listener *receivers_input(struct receivers *receivers, int64_t now_ns, const uint8_t *bytes,
                                 size_t size, const struct session_keys *keys,
                                 const struct pacer *pacer, struct rs_codec *rs);

/* Returns whether the slot holds a receiver that has not timed out. */
static inline bool listener_present(const struct listener *listener, int64_t now_ns)
{
    return listener->srtp && now_ns - listener->heard_ns < listener->timeout_ns;
}

/* Returns the longest silence that a burst of lost reports would explain. */
static inline int64_t listener_quiet_ns(const struct listener *listener)
{
    return 300 * NS_PER_MS + 4 * listener->report_gap_ns;
}

/* Returns whether its reports are arriving now, which is a stricter test than being present. */
static inline bool listener_is_heard(const struct listener *listener, int64_t now_ns)
{
    return now_ns - listener->heard_ns < listener_quiet_ns(listener);
}

/* Returns how many listeners are present. */
unsigned receivers_count(const struct receivers *receivers, int64_t now_ns);

/* Returns the listener that needs the most parity, or NULL if none is present. */
const struct listener *receivers_worst(const struct receivers *receivers, int64_t now_ns);

/* These return the channel, the rate and the capacity to plan for while a listener is present. Each
 * is that of the worst receiver, but within a limit set by the median, so that one bad receiver
 * does not ruin the picture for the rest. */
struct uep_channel receivers_channel(const struct receivers *receivers, int64_t now_ns);
double receivers_rate_bps(const struct receivers *receivers, int64_t now_ns,
                          const struct pacer *pacer);
double receivers_capacity_bps(const struct receivers *receivers, int64_t now_ns,
                              const struct pacer *pacer);

/* Returns the time until which nothing may be sent because a queue is being tested, or INT64_MIN. A
 * receiver that is slower than `capacity_bps` is not being planned for, and cannot pause
 * the rest. */
int64_t receivers_pause_until_ns(const struct receivers *receivers, int64_t now_ns,
                                 double capacity_bps);

/* Moves the challenges that await an answer into `header`. */
void receivers_answer(struct receivers *receivers, struct stream_header *header);
