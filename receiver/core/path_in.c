/* Feeds each packet of a path to the estimators in receiver/link, measures the arrival rate, and
 * schedules and writes the path's reports. A report falls due when a packet arrives and an
 * interval has passed since the last report. That interval follows the arrival rate, and is
 * shortened while the sender has something to react to. */
#include "receiver/core/path_in.h"

#include "common/base/util.h"
#include "common/wire/armour.h"
#include "common/wire/clock.h"

#include <errno.h>
#include <sodium.h>

/* A path reports as often as the total rate of all paths would allow, but that rate counts for
 * at most this many times the path's own. */
#define MAX_REPORT_RATE_FACTOR 3
/* The interval between reports while the sender has yet to answer our challenge. */
#define CHALLENGE_INTERVAL_NS (40 * NS_PER_MS)
/* Reports are this many times as frequent while they are urgent: while a loss needs repair, or
 * the queue is growing. */
#define URGENT_REPORT_FACTOR 10
/* The interval at which `listed_from` is sampled. A missing packet stays listed for at least
 * this long, if the list has room. */
#define LISTED_NS (250 * NS_PER_MS)
/* Reports stop this long after the last packet, shortly before the sender would refuse them as
 * too old. */
#define IDLE_REPORTS_NS (REPORT_MAX_AGE_NS - NS_PER_S)
/* At or below this arrival rate, urgent reports are no more frequent than others. */
#define URGENT_MIN_BPS 400e3
/* The arrival rate is averaged over about this long. */
#define RATE_WINDOW_NS (250 * NS_PER_MS)
/* Once more than this many bytes have arrived, the rate is updated after a tenth of that time. */
#define RATE_EARLY_BYTES (32 * 1024)
/* Missing packets are listed at least as far back as this many times the latency. */
#define LISTED_LATENCIES 2.5
/* While the queueing delay is at least this, losses are put down to congestion, and are left out
 * of the estimate of the radio's loss. */
#define CONGESTED_NS (15 * NS_PER_MS)
/* They count again if the queue lasts this long, which is longer than a sender takes to drain
 * it. */
#define CONGESTED_LIMIT_NS (3 * NS_PER_S)

int path_in_open(struct path_in *path, int64_t now_ns, int64_t sent_ns,
                 const struct session_keys *keys, uint64_t counter, uint64_t name)
{
    *path = (struct path_in){
        .srtp = report_context_new(keys, name),
        .name = name,
        .keys = *keys,
        .guard = 1,
        .symbols = {.bucket_ns = 100 * NS_PER_MS, .bucket_trials = 2000, .memory = 16},
        .congested_ns = NEVER_NS,
        .rate_start_ns = now_ns,
        .report_due_ns = now_ns,
        .reported_ns = now_ns,
        .reported_highest = counter,
        .quickest_transit_ns = NEVER_NS,
        .listed_from = {counter, counter},
    };
    clock_sync_init(&path->sync, now_ns, sent_ns);
    arrivals_init(&path->arrivals, now_ns, counter, sent_ns);
    return path->srtp ? 0 : -EIO;
}

void path_in_close(struct path_in *path)
{
    if (path->srtp)
        srtp_dealloc(path->srtp);
    path->srtp = NULL;
    sodium_memzero(&path->keys, sizeof path->keys);
}

int64_t path_in_report_interval_ns(const struct path_in *path, const struct report_terms *terms)
{
    return terms->awaits_proof
               ? CHALLENGE_INTERVAL_NS
               : report_interval_for(CLAMP(terms->arrival_bps, path->arrival_bps,
                                           MAX_REPORT_RATE_FACTOR * path->arrival_bps),
                                     path->report_bytes);
}

static void measure_rate(struct path_in *path, int64_t now_ns)
{
    /* A window ends early if it has enough bytes, so that reports soon reach their full rate. */
    int64_t elapsed_ns = now_ns - path->rate_start_ns;
    uint64_t bytes = path->arrivals.bytes - path->rate_start_bytes;
    if (elapsed_ns < (bytes > RATE_EARLY_BYTES ? RATE_WINDOW_NS / 10 : RATE_WINDOW_NS))
        return;
    double bps = 8.0 * NS_PER_S * (double)bytes / (double)elapsed_ns;
    path->arrival_bps += (bps - path->arrival_bps) * MIN((double)elapsed_ns / RATE_WINDOW_NS, 1);
    path->rate_start_ns = now_ns;
    path->rate_start_bytes = path->arrivals.bytes;
}

/* Estimates the rate before loss, from the arrival rate. The correction is at most a factor of
 * two. */
static double link_bps(const struct path_in *path)
{
    const struct tally *total = &path->arrivals.loss.total;
    return path->arrival_bps / MAX(1 - total->hits / MAX(total->trials, 1), 0.5);
}

/* Updates the estimates of the clock and the queue. Returns whether losses are at present put
 * down to congestion. */
static bool note_queue(struct path_in *path, int64_t now_ns, int64_t sent_ns, size_t size)
{
    int64_t delay_ns = clock_sync_add(&path->sync, now_ns, sent_ns);
    if (queue_delay_add(&path->queue, delay_ns, (unsigned)size, link_bps(path)) < CONGESTED_NS)
        path->congested_ns = NEVER_NS;
    else if (path->congested_ns == NEVER_NS)
        path->congested_ns = now_ns;
    return path->congested_ns != NEVER_NS && now_ns - path->congested_ns < CONGESTED_LIMIT_NS;
}

int64_t path_in_add_packet(struct path_in *path, int64_t now_ns, const struct packet_head *head,
                           size_t size, const struct report_terms *terms)
{
    int64_t sent_ns = clock_sync_sender_ns(&path->sync, now_ns, head->ticks);
    bool congested = note_queue(path, now_ns, sent_ns, size);

    /* A gap in the counters makes reports urgent. A request for repair may itself be lost, so they
     * stay urgent for a while, and for as long as the screen is waiting for a repair. */
    int64_t interval_ns = path_in_report_interval_ns(path, terms);
    if (head->offers_repair && head->counter > path->arrivals.highest + 1)
        path->urgent_until_ns = now_ns + path->arrivals.reorder_ns + interval_ns;
    bool urgent = now_ns < path->urgent_until_ns ||
                  (head->offers_repair && terms->waiting_for_repair) ||
                  queue_delay_rising(&path->queue);
    if (urgent && path->arrival_bps > URGENT_MIN_BPS)
        interval_ns /= URGENT_REPORT_FACTOR;
    if (now_ns - path->listed_ns >= LISTED_NS) {
        path->listed_from[1] = path->listed_from[0];
        path->listed_from[0] = path->arrivals.highest;
        path->listed_ns = now_ns;
    }
    arrivals_add(&path->arrivals, now_ns, head->counter, sent_ns, (unsigned)size, congested);
    path->quickest_transit_ns = MIN(path->quickest_transit_ns, now_ns - sent_ns);
    measure_rate(path, now_ns);
    path->heard_ns = now_ns;
    path->slices_ns = head->kind == PACKET_SLICES ? now_ns : path->slices_ns;
    path->offers_repair = head->offers_repair;
    path->report_due_ns = MIN(path->report_due_ns, MAX(now_ns, path->reported_ns + interval_ns));
    return sent_ns;
}

void path_in_add_ecn(struct path_in *path, enum ecn ecn)
{
    path->reads_ecn = ecn != ECN_UNKNOWN;
    path->ecn_packets[ecn]++;
}

void path_in_add_symbols(struct path_in *path, int64_t now_ns, const struct rs_tally *tally)
{
    double errors = (double)tally->errors;
    event_rate_add(&path->symbols, now_ns, (struct tally){(double)tally->symbols, errors, errors});
}

struct uep_channel path_in_channel(const struct path_in *path)
{
    const struct tally *symbols = &path->symbols.total;
    struct uep_channel channel = {.ser = symbols->hits / MAX(symbols->trials, 1)};
    arrivals_estimate(&path->arrivals, &channel);
    return channel;
}

/* Fills in the report's bitmap of arrivals. It runs from the newest packet back to the oldest
 * recent one that is missing. */
static void list_missing(const struct path_in *path, uint32_t latency_ms, struct report *report)
{
    const struct arrivals *arrivals = &path->arrivals;
    double mean_bits = 8.0 * (double)arrivals->bytes / (double)arrivals->packets;
    double recent =
        REPORT_LEAST_ACKS + MAX(LISTED_LATENCIES * path->arrival_bps / mean_bits * latency_ms / 1e3,
                                (double)(arrivals->highest - path->listed_from[1]));
    /* A latency of seconds outlasts an outage, in which the rate of arrival says nothing. */
    if (latency_ms >= 1000)
        recent = REPORT_MAX_ACKS;
    for (unsigned back = 0; back < MIN(recent, REPORT_MAX_ACKS) && back <= arrivals->highest;
         back++) {
        if (arrivals_has(arrivals, arrivals->highest - back))
            report->ack[back / 8] |= 0x80 >> back % 8;
        else
            report->acks = back + 1;
    }
}

/* Returns when to report again if no packet arrives, or NEVER_NS. Such reports let the sender
 * tell a stalled forward path from lost reports. They become less frequent as the silence grows. */
static int64_t next_idle_report_ns(const struct path_in *path, int64_t now_ns,
                                   const struct report_terms *terms)
{
    int64_t idle_ns = now_ns - path->heard_ns;
    if (!terms->when_idle || idle_ns > IDLE_REPORTS_NS)
        return NEVER_NS;
    /* A frame that came in a burst is followed by silence. Its request for repair may be lost, so
     * it is repeated without waiting for the next frame's packets. */
    if (terms->lacks_slices && now_ns < path->urgent_until_ns && path->arrival_bps > URGENT_MIN_BPS)
        return now_ns + path_in_report_interval_ns(path, terms) / URGENT_REPORT_FACTOR;
    return now_ns +
           MAX(path_in_report_interval_ns(path, terms) * 3 / 2, MIN(idle_ns / 4, RATE_WINDOW_NS));
}

size_t path_in_report(struct path_in *path, int64_t now_ns, struct report *report,
                      const struct report_terms *terms, struct rs_codec *rs,
                      uint8_t out[REPORT_MAX_BYTES])
{
    const struct arrivals *arrivals = &path->arrivals;
    uint64_t expected = MAX(arrivals->highest - path->reported_highest, 1);
    uint64_t lost = arrivals->lost - MIN(path->reported_lost, arrivals->lost);
    queue_delay_read(&path->queue, link_bps(path));
    report->fraction_lost = (uint8_t)MIN(256 * lost / expected, 255);
    report->packets_lost = (uint32_t)MIN(arrivals->lost, UINT32_MAX);
    report->highest = (uint32_t)arrivals->highest;
    report->jitter_ticks = (uint32_t)ticks_from_ns((int64_t)path->sync.jitter_ns);
    report->channel = path_in_channel(path);
    report->held_ns = now_ns - arrivals->highest_ns;
    report->arrival_us = (uint32_t)(arrivals->highest_ns / NS_PER_US);
    report->bytes = (uint32_t)arrivals->bytes;
    report->packets = (uint32_t)arrivals->packets;
    report->arrival_bps = path->arrival_bps;
    report->queue_ns = path->queue.reading_ns;
    report->spread_ns = clock_sync_spread_ns(&path->sync);
    report->reorder_ns = arrivals->reorder_ns;
    /* A sender that does not follow its packets, as in multicast, does not use ECN either. */
    report->ecn = (struct ecn_counts){
        path->reads_ecn && terms->lists_missing, (uint16_t)path->ecn_packets[ECN_ECT_0],
        (uint16_t)path->ecn_packets[ECN_CE], (uint8_t)path->ecn_packets[ECN_ECT_1]};
    report->elastic = true;
    if (path->quickest_transit_ns != NEVER_NS)
        report->quicker_ns =
            arrivals->highest_ns - arrivals->highest_sent_ns - path->quickest_transit_ns;
    if (path->offers_repair || terms->lists_missing)
        list_missing(path, terms->latency_ms, report);

    size_t size = report_write(report, &path->keys, path->srtp, out);
    if (size && path->salvage)
        size = armour_wrap(rs, out, size);

    path->reports++;
    /* The counts of ECN do not make reports rarer, which would slow repair and rate control. */
    path->report_bytes = (unsigned)size - (size && report->ecn.exist ? REPORT_ECN_BYTES : 0);
    path->quickest_transit_ns = NEVER_NS;
    path->report_due_ns = next_idle_report_ns(path, now_ns, terms);
    path->reported_ns = now_ns;
    path->reported_highest = arrivals->highest;
    path->reported_lost = arrivals->lost;
    return size;
}
