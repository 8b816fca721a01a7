/* Repeats the stream header: often at the start and after a change, then two to four times a
 * second. */
#include "common/wire/armour.h"
#include "common/wire/clock.h"
#include "sender/core/state.h"

/* Long enough for an answer over a geostationary satellite; short enough for pictures within a
 * second where none comes. */
#define GREETING_NS (650 * NS_PER_MS)
#define URGENT_NS (30 * NS_PER_MS)
#define URGENT_SHARE 0.15
#define FAST_NS (250 * NS_PER_MS)
#define SLOW_NS (480 * NS_PER_MS)
#define LAPSE_NS                                                                                   \
    (10 * NS_PER_S) /* of reports, after which the return path is gone and not just poor */
#define STEADY_SHARE 0.005

uint32_t sender_ticks(const struct sender *sender, int64_t time_ns)
{
    return sender->config.first_ticks + (uint32_t)ticks_from_ns(time_ns - sender->epoch_ns);
}

static int64_t interval_for_share(const struct sender *sender, double share)
{
    return (int64_t)(8.0 * NS_PER_S * sender->announcer.wire_bytes /
                     (share * sender->pacer.rate_bps));
}

static int64_t steady_interval_ns(const struct sender *sender)
{
    return CLAMP(interval_for_share(sender, STEADY_SHARE), FAST_NS, SLOW_NS);
}

static int64_t urgent_interval_ns(const struct sender *sender)
{
    return CLAMP(interval_for_share(sender, URGENT_SHARE), URGENT_NS, SLOW_NS);
}

double announce_bps(const struct sender *sender)
{
    int64_t interval_ns =
        sender->announcer.urgent ? urgent_interval_ns(sender) : steady_interval_ns(sender);
    return 8.0 * NS_PER_S * sender->announcer.wire_bytes / (double)interval_ns;
}

void announce_start(struct sender *sender, int64_t now_ns)
{
    const struct sender_config *config = &sender->config;
    sender->announcer = (struct announcer){
        .header = {.started_s = config->started_s,
                   .interactive = !config->multicast,
                   .follows_flight = !config->multicast,
                   .codec = config->codec,
                   .format = config->format,
                   .codec_header = config->codec_header},
        .due_ns = now_ns,
        .sent_ns = now_ns - SLOW_NS,
        .urgent = ANNOUNCE_CHANGE_COPIES,
    };
}

void announce_hurry(struct sender *sender, int64_t now_ns, unsigned copies)
{
    struct announcer *announcer = &sender->announcer;
    int64_t allowed_ns = announcer->sent_ns + urgent_interval_ns(sender);
    announcer->due_ns = MIN(announcer->due_ns, MAX(now_ns, allowed_ns));
    announcer->urgent = MAX(announcer->urgent, copies);
}

void announce_update(struct sender *sender, int64_t now_ns)
{
    struct stream_header *header = &sender->announcer.header;
    bool heard = receivers_count(&sender->receivers, now_ns) > 0;
    if (!sender->ready && (heard || now_ns - sender->epoch_ns >= GREETING_NS)) {
        sender->ready = true;
        sender->announcer.due_ns = now_ns;
        announce_hurry(sender, now_ns, ANNOUNCE_CHANGE_COPIES);
    }
    /* Some members of a group may have no return path, so none can be asked to use one. */
    bool interactive = !sender->config.multicast && (heard || !sender->ready);
    bool persistent = schedule_is_persistent(sender, now_ns);
    if (interactive != header->interactive || persistent != header->persistent)
        announce_hurry(sender, now_ns, ANNOUNCE_CHANGE_COPIES);
    header->interactive = interactive;
    header->persistent = persistent;
    if (interactive)
        sender->announcer.answering_until_ns = now_ns + LAPSE_NS;
    header->answers_keys = now_ns < sender->announcer.answering_until_ns &&
                           sender->config.codec->predictive && !sender->config.copy;
}

static uint32_t stretched_ms(const struct sender *sender, int64_t latency_ns)
{
    return (uint32_t)DIV_CEIL(latency_stretched_ns(&sender->stretch, latency_ns), NS_PER_MS);
}

size_t announce_write(struct sender *sender, int64_t now_ns, struct packet_head *head,
                      uint8_t out[PACKET_MAX_BYTES])
{
    struct announcer *announcer = &sender->announcer;
    struct stream_header *header = &announcer->header;
    struct latency_range range = sender->config.tuning.latency;
    bool elastic = range.least_ns < range.most_ns;
    header->latency_ms = stretched_ms(sender, latency_nominal_ns(range));
    header->least_latency_ms = elastic ? (uint32_t)(range.least_ns / NS_PER_MS) : 0;
    header->most_latency_ms = elastic ? stretched_ms(sender, range.most_ns) : 0;
    if (!sender->has_frame)
        header->frame_ticks = head->ticks;
    receivers_answer(&sender->receivers, header);

    head->kind = PACKET_STREAM_HEADER;
    head->guard = sender->config.salvage;
    size_t size = stream_header_write(header, head, &sender->config.keys, out);
    if (head->guard)
        size = armour_wrap(sender->rs, out, size);

    announcer->wire_bytes = (unsigned)size + sender->config.ip_header_bytes;
    announcer->urgent -= announcer->urgent > 0;
    announcer->sent_ns = now_ns;
    announcer->due_ns = now_ns + (announcer->urgent || !sender->ready ? urgent_interval_ns(sender)
                                                                      : steady_interval_ns(sender));
    if (!sender->ready)
        announcer->due_ns = MIN(announcer->due_ns, sender->epoch_ns + GREETING_NS);
    return size;
}
