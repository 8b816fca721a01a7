/* The bond is all of the sender's paths, presented to the core as one link. Any slice of a block
 * can replace any other, so slices need not be assigned to paths: each path in use takes the next
 * one whenever its own rate allows. With a single path, the functions here give that
 * path's values. */
#pragma once

#include "sender/link/backup.h"
#include "sender/link/path.h"

/* Zero it to start. */
struct bond {
    struct path path[WIRE_MAX_PATHS];
    unsigned slots;   /* one more than the highest index of a path that has ever been set */
    unsigned enabled; /* how many paths are enabled */
    /* The indices of the paths, best first. The best is always in use, and carries the repairs. */
    uint8_t rank[WIRE_MAX_PATHS];

    struct listener merged; /* with several paths, the reports of those in use, combined */
    double failures;        /* the share of recent frames that were hit by the failure of a path */
    struct pacer total;     /* keeps the sum of all paths under the ceiling */
    struct takeover takeover;
};

#define FOR_EACH_PATH(each, bond)                                                                  \
    for ((each) = (bond)->path; (each) < (bond)->path + (bond)->slots; (each)++)

static inline bool bond_is_multipath(const struct bond *bond)
{
    return bond->enabled > 1;
}

static inline const struct path *bond_best(const struct bond *bond)
{
    return &bond->path[bond->rank[0]];
}

/* Returns the listener to plan for, or NULL if no receiver reports. With one path it is the one
 * that needs the most parity, and with several it is the merged one. */
const struct listener *bond_listener(const struct bond *bond, int64_t now_ns);
/* Returns how many receivers report. With several paths, at most one counts. */
unsigned bond_receivers(const struct bond *bond, int64_t now_ns);

/* Returns the channel to plan for. It is valid only while a receiver reports. */
struct uep_channel bond_channel(const struct bond *bond, int64_t now_ns);
/* Returns the share of packets that full queues may drop, as a mean over the paths in use. */
double bond_overflow_risk(const struct bond *bond, int64_t now_ns);

/* These are sums over the paths in use, limited by the ceiling: of the capacities, of the pacers'
 * rates, of pacer_sustained_bps() and of pacer_room_bytes(). */
double bond_capacity_bps(const struct bond *bond);
double bond_rate_bps(const struct bond *bond);
double bond_sustained_bps(const struct bond *bond);
double bond_room_bytes(const struct bond *bond, int64_t now_ns, int64_t until_ns);

/* Returns the mean of the paths' capacities, weighted by their shares of the slices. */
double bond_mean_path_bps(const struct bond *bond);

/* Returns how long a path would take to clear what we have queued in it, as the same kind
 * of mean. */
int64_t bond_queue_ns(const struct bond *bond, int64_t now_ns);

/* Returns the earliest time for that path's next packet. */
int64_t bond_next_ns(const struct bond *bond, const struct path *path);

/* Returns the largest UDP payload that every path carries, but at most `bytes`. */
unsigned bond_packet_bytes(const struct bond *bond, unsigned bytes);
/* Returns the most that IP and UDP add to a packet on any path in use. */
unsigned bond_header_bytes(const struct bond *bond);

/* Returns a mask of the paths by which reports come back, or 0 if there is only one path. */
unsigned bond_returning(const struct bond *bond, int64_t now_ns);
