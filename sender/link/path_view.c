/* Judges a path by its oldest packet that has not been reported. If that packet should have arrived
 * by now, it is overdue, and the path has a queue. If nothing else has arrived in that time either,
 * the path is silent, and after a while it counts as stalled. */
#include "sender/link/path_view.h"

#include "common/base/util.h"
#include "common/frame/unit.h"
#include "common/wire/clock.h"

#include <math.h>

/* A path has stalled once it has been silent for this long, beyond what its jitter and a burst of
 * loss explain. */
#define STALL_NS (30 * NS_PER_MS)
/* Reports are overdue after this many times the usual gap between them. */
#define OVERDUE_REPORT_GAPS 3
/* Parity and repair take this many times the share of the rate that is lost. */
#define LOSS_COST 2
/* However lossy a path is, this share of its rate counts as useful. */
#define MIN_USEFUL_SHARE 0.05

/* Measures for how long the oldest unreported packet has been overdue, and for how much of that
 * time the path has been silent. The time for which reports are overdue counts towards both. */
static void measure_lateness(const struct path *path, int64_t now_ns, int64_t *overdue_ns,
                             int64_t *silent_ns)
{
    const struct listener *listener = path->reporter;
    const struct sent_packet *next = pacer_find(&path->pacer, listener->highest + 1);
    int64_t unheard_ns =
        MAX(now_ns - listener->heard_ns - OVERDUE_REPORT_GAPS * listener->report_gap_ns, 0);
    *overdue_ns = next ? MAX(congestion_delay(&listener->congestion)->reported_until_ns +
                                 unheard_ns - next->time_ns,
                             0)
                       : 0;
    *silent_ns = MIN(*overdue_ns, listener->report.held_ns + unheard_ns);
}

/* Returns for how long the oldest unreported packet was overdue at the time of the
 * latest report. */
static int64_t reported_overdue_ns(const struct path *path)
{
    const struct sent_packet *next = pacer_find(&path->pacer, path->reporter->highest + 1);
    return next ? MAX(congestion_delay(&path->reporter->congestion)->reported_until_ns -
                          next->time_ns,
                      0)
                : 0;
}

/* Returns a frame's expected wait for repair: the chance that it loses any of the slices that it
 * has on this path, times the time that a repair takes. */
static int64_t repair_wait_ns(const struct path *path, int64_t frame_ns)
{
    double slices = path->capacity_bps / 8 * (double)frame_ns / NS_PER_S / path->pacer.packet_bytes;
    double chance = 1 - pow(1 - path->reporter->report.channel.loss, slices);
    return (int64_t)(chance * (double)(path->reporter->round_trip_ns + UNIT_OVERTIME_NS));
}

double path_useful_share(const struct uep_channel *channel)
{
    return MAX(1 - LOSS_COST * channel->loss - 2 * channel->ser, MIN_USEFUL_SHARE);
}

struct path_view path_view_of(const struct path *path, int64_t now_ns, int64_t frame_ns,
                              const struct listener *latest)
{
    const struct listener *listener = path->reporter;
    if (!path->config.enabled || !listener || !latest || !listener_present(listener, now_ns) ||
        !report_same_receiver(listener->report.receiver, latest->report.receiver))
        return (struct path_view){0};

    const struct uep_channel *channel = &listener->report.channel;
    const struct path_delay *delay = congestion_delay(&listener->congestion);
    int64_t overdue_ns, silent_ns;
    measure_lateness(path, now_ns, &overdue_ns, &silent_ns);
    /* The silence that a mean burst of loss causes, with two packets to spare. */
    double burst_ns =
        (2 + channel->burst) * 8.0 * NS_PER_S * path->pacer.packet_bytes / path->capacity_bps;
    /* Reports have only 32 bits of the receiver's clock, so the transits of two paths may differ by
     * a multiple of 2^32 microseconds. This takes the value that is nearest to that of `latest`. */
    int64_t base_us = unwrap((uint64_t)(delay->base_transit_ns / NS_PER_US), 32,
                             congestion_delay(&latest->congestion)->base_transit_ns / NS_PER_US);
    return (struct path_view){
        .listener = listener,
        .works = silent_ns < STALL_NS + PATH_VIEW_JITTERS * delay->jitter_ns + (int64_t)burst_ns,
        .delay_ns = base_us * NS_PER_US,
        .queue_ns = MAX(overdue_ns, delay->standing_queue_ns),
        .proven_queue_ns =
            MAX(listener_is_heard(listener, now_ns) ? reported_overdue_ns(path) : overdue_ns,
                delay->standing_queue_ns),
        .repair_ns = repair_wait_ns(path, frame_ns),
        .useful_share = path_useful_share(channel),
    };
}
