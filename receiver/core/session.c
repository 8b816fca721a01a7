#include "receiver/core/session.h"

#include "common/base/util.h"
#include "common/wire/armour.h"
#include "common/wire/clock.h"

#include <errno.h>
#include <sodium.h>

#define CHALLENGE_NS (40 * NS_PER_MS)
/* News, a gap to repair or a queue that is growing, is reported this many times as often. */
#define NEWS_HASTE 10
#define LISTED_NS (250 * NS_PER_MS)
/* A sender refuses a report about a packet more than 5 s old. */
#define IDLE_REPORTS_NS (4 * NS_PER_S)
#define NEWS_MIN_BPS 400e3
#define RATE_WINDOW_NS (250 * NS_PER_MS)
/* Losses behind a standing queue are the queue's, unless it stands for longer than a sender takes
 * to drain it. */
#define CONGESTED_NS (15 * NS_PER_MS)
#define CONGESTED_LIMIT_NS (3 * NS_PER_S)

int session_open(struct session *session, int64_t now_ns, const struct session_keys *keys,
                 const struct packet_head *head, uint64_t challenge)
{
    *session = (struct session){
        .srtp = report_context_new(keys, challenge),
        .keys = *keys,
        .challenge = challenge,
        .guard = 1,
        .symbols = {.bucket_ns = 100 * NS_PER_MS, .bucket_trials = 2000, .memory = 16},
        .congested_ns = NEVER_NS,
        .rate_start_ns = now_ns,
        .report_due_ns = now_ns,
        .reported_ns = now_ns,
        .reported_highest = head->counter,
        .quickest_transit_ns = NEVER_NS,
        .listed_from = {head->counter, head->counter},
    };
    clock_sync_init(&session->sync, now_ns, head->ticks);
    arrivals_init(&session->arrivals, now_ns, head->counter, ticks_to_ns(head->ticks));
    return session->srtp ? 0 : -EIO;
}

void session_close(struct session *session)
{
    if (session->srtp)
        srtp_dealloc(session->srtp);
    session->srtp = NULL;
    sodium_memzero(&session->keys, sizeof session->keys);
}

void session_rename(struct session *session)
{
    srtp_t srtp = report_context_new(&session->keys, session->challenge + 1);
    if (!srtp)
        return;
    srtp_dealloc(session->srtp);
    session->srtp = srtp;
    session->challenge++;
    session->reports = 0;
}

static int64_t report_interval_ns(const struct session *session)
{
    /* A sender that takes no challenges, as to a group, is not pressed with them. */
    if (!session->proven && session->header.interactive)
        return CHALLENGE_NS;
    return report_interval_for(session->arrival_bps, session->report_bytes);
}

static void measure_rate(struct session *session, int64_t now_ns)
{
    /* The first window is short, so that reports soon come at their full pace. */
    int64_t elapsed_ns = now_ns - session->rate_start_ns;
    uint64_t bytes = session->arrivals.bytes - session->rate_start_bytes;
    if (elapsed_ns < (bytes > 32 * 1024 ? RATE_WINDOW_NS / 10 : RATE_WINDOW_NS))
        return;
    double bps = 8.0 * NS_PER_S * (double)bytes / (double)elapsed_ns;
    session->arrival_bps +=
        (bps - session->arrival_bps) * MIN((double)elapsed_ns / RATE_WINDOW_NS, 1);
    session->rate_start_ns = now_ns;
    session->rate_start_bytes = session->arrivals.bytes;
}

static double link_bps(const struct session *session)
{
    const struct tally *total = &session->arrivals.loss.total;
    return session->arrival_bps / MAX(1 - total->hits / MAX(total->trials, 1), 0.5);
}

/* Returns whether losses are now the queue's. */
static bool note_queue(struct session *session, int64_t now_ns, int64_t sent_ns, size_t size)
{
    int64_t delay_ns = clock_sync_add(&session->sync, now_ns, sent_ns);
    if (queue_delay_add(&session->queue, delay_ns, (unsigned)size, link_bps(session)) <
        CONGESTED_NS)
        session->congested_ns = NEVER_NS;
    else if (session->congested_ns == NEVER_NS)
        session->congested_ns = now_ns;
    return session->congested_ns != NEVER_NS && now_ns - session->congested_ns < CONGESTED_LIMIT_NS;
}

int64_t session_add_packet(struct session *session, int64_t now_ns, const struct packet_head *head,
                           size_t size)
{
    int64_t sent_ns = clock_sync_sender_ns(&session->sync, now_ns, head->ticks);
    bool congested = note_queue(session, now_ns, sent_ns, size);

    /* A request is repeated for a while, as the first may be lost. */
    int64_t interval_ns = report_interval_ns(session);
    if (head->offers_repair && head->counter > session->arrivals.highest + 1)
        session->news_ns = now_ns + session->arrivals.reorder_ns + interval_ns;
    if ((now_ns < session->news_ns || queue_delay_rising(&session->queue)) &&
        session->arrival_bps > NEWS_MIN_BPS)
        interval_ns /= NEWS_HASTE;
    if (now_ns - session->listed_ns >= LISTED_NS) {
        session->listed_from[1] = session->listed_from[0];
        session->listed_from[0] = session->arrivals.highest;
        session->listed_ns = now_ns;
    }
    arrivals_add(&session->arrivals, now_ns, head->counter, sent_ns, (unsigned)size, congested);
    session->quickest_transit_ns = MIN(session->quickest_transit_ns, now_ns - sent_ns);
    measure_rate(session, now_ns);
    session->heard_ns = now_ns;
    session->offers_repair = head->offers_repair;
    session->report_due_ns =
        MIN(session->report_due_ns, MAX(now_ns, session->reported_ns + interval_ns));
    return sent_ns;
}

void session_add_header(struct session *session, const struct packet_head *head,
                        const struct stream_header *header)
{
    for (unsigned i = 0; i < header->echoes; i++)
        session->proven |= header->echo[i] == session->challenge;
    if (head->counter < session->header_counter)
        return;
    session->header = *header;
    session->header_counter = head->counter;
    session->salvage = head->guard;
}

void session_add_symbols(struct session *session, int64_t now_ns, const struct rs_tally *tally)
{
    double errors = (double)tally->errors;
    event_rate_add(&session->symbols, now_ns,
                   (struct tally){(double)tally->symbols, errors, errors});
}

void session_note_chain(struct session *session, int64_t now_ns, uint64_t frame, bool whole)
{
    if (!whole && !session->wants_key)
        session->report_due_ns = now_ns;
    session->wants_key = !whole;
    session->broken_frame = frame;
}

void session_note_held(struct session *session, int64_t now_ns)
{
    session->report_due_ns =
        MIN(session->report_due_ns,
            MAX(now_ns, session->reported_ns + report_interval_ns(session) / 2));
}

struct uep_channel session_channel(const struct session *session)
{
    const struct tally *symbols = &session->symbols.total;
    struct uep_channel channel = {.ser = symbols->hits / MAX(symbols->trials, 1)};
    arrivals_estimate(&session->arrivals, &channel);
    return channel;
}

/* Lists the recent packets, back to the oldest that is missing. */
static void request_repair(const struct session *session, struct report *report)
{
    const struct arrivals *arrivals = &session->arrivals;
    double mean_bits = 8.0 * (double)arrivals->bytes / (double)arrivals->packets;
    double recent = REPORT_LEAST_ACKS +
                    MAX(2.5 * session->arrival_bps / mean_bits * session->header.latency_ms / 1e3,
                        (double)(arrivals->highest - session->listed_from[1]));
    for (unsigned back = 0; back < MIN(recent, REPORT_MAX_ACKS) && back <= arrivals->highest;
         back++) {
        if (arrivals_has(arrivals, arrivals->highest - back))
            report->ack[back / 8] |= 0x80 >> back % 8;
        else
            report->acks = back + 1;
    }
}

/* A sender tells a stalled path from lost reports by hearing that nothing has arrived. */
static int64_t next_idle_report_ns(const struct session *session, int64_t now_ns)
{
    int64_t idle_ns = now_ns - session->heard_ns;
    if (!session->header.follows_flight || !session->proven || session->header.ended ||
        idle_ns > IDLE_REPORTS_NS)
        return NEVER_NS;
    return now_ns + MAX(report_interval_ns(session) * 3 / 2, MIN(idle_ns / 4, RATE_WINDOW_NS));
}

size_t session_report(struct session *session, int64_t now_ns, const struct report *playout,
                      struct rs_codec *rs, uint8_t out[REPORT_MAX_BYTES])
{
    const struct arrivals *arrivals = &session->arrivals;
    uint64_t expected = MAX(arrivals->highest - session->reported_highest, 1);
    uint64_t lost = arrivals->lost - MIN(session->reported_lost, arrivals->lost);
    queue_delay_read(&session->queue, link_bps(session));
    struct report report = {
        .receiver = session->challenge,
        .wants_proof = !session->proven,
        .not_chosen = playout->not_chosen,
        .wants_key = session->wants_key,
        .broken_frame = session->broken_frame,
        .fraction_lost = (uint8_t)MIN(256 * lost / expected, 255),
        .packets_lost = (uint32_t)MIN(arrivals->lost, UINT32_MAX),
        .highest = (uint32_t)arrivals->highest,
        .jitter_ticks = (uint32_t)ticks_from_ns((int64_t)session->sync.jitter_ns),
        .channel = session_channel(session),
        .held_ns = now_ns - arrivals->highest_ns,
        .arrival_us = (uint32_t)(arrivals->highest_ns / NS_PER_US),
        .bytes = (uint32_t)arrivals->bytes,
        .packets = (uint32_t)arrivals->packets,
        .arrival_bps = session->arrival_bps,
        .queue_ns = session->queue.reading_ns,
        .spread_ns = clock_sync_spread_ns(&session->sync),
        .reorder_ns = arrivals->reorder_ns,
        .decode_ns = playout->decode_ns,
        .elastic = true,
        .latency_ns = playout->latency_ns,
        .offer = playout->offer,
        .held = playout->held,
    };
    if (session->quickest_transit_ns != NEVER_NS)
        report.quicker_ns =
            arrivals->highest_ns - arrivals->highest_sent_ns - session->quickest_transit_ns;
    if (session->offers_repair || session->header.follows_flight)
        request_repair(session, &report);
    size_t size = report_write(&report, &session->keys, session->srtp, out);
    if (size && session->salvage)
        size = armour_wrap(rs, out, size);

    session->reports++;
    session->report_bytes = (unsigned)size;
    session->quickest_transit_ns = NEVER_NS;
    session->report_due_ns = next_idle_report_ns(session, now_ns);
    session->reported_ns = now_ns;
    session->reported_highest = arrivals->highest;
    session->reported_lost = arrivals->lost;
    return size;
}
