/* Logs the samples that reports give, and computes rates and loss over spans of them. */
#include "sender/link/delivery.h"

#include "common/base/util.h"
#include "common/wire/clock.h"

#include <math.h>

/* At most this share of the packets is put down to radio loss. */
#define MAX_RADIO_LOSS 0.6
/* The margin for chance raises the passed share by at most this part of itself. */
#define MAX_MARGIN 0.3

struct delivery delivery_between(const struct delivery_totals *from,
                                 const struct delivery_totals *to)
{
    double seconds = (double)MAX(to->arrival_ns - from->arrival_ns, NS_PER_US) / NS_PER_S;
    double packets = (double)MAX(to->counter - from->counter, 1);
    return (struct delivery){
        .seconds = seconds,
        .packets = packets,
        .loss = CLAMP(1 - (uint32_t)(to->packets - from->packets) / packets, 0, 1),
        .offered_bps = 8 * (double)MAX(to->sent_bytes - from->sent_bytes, 1) / seconds,
        .delivered_bps = 8.0 * (uint32_t)(to->bytes - from->bytes) / seconds,
    };
}

double delivery_passed_share(const struct delivery *span, const struct uep_channel *radio)
{
    /* The delivered share is divided by what the radio lets through on average. The radio may have
     * lost more by chance, so a margin of one standard deviation is added. Bursts of loss multiply
     * the variance by `burstiness`. */
    double loss = MIN(radio->loss, MAX_RADIO_LOSS);
    double burstiness = MAX(2 * radio->burst * (1 - loss) - 1, 1);
    double margin = MIN(sqrt(loss * burstiness / (span->packets * (1 - loss))), MAX_MARGIN);
    return MIN(span->delivered_bps / span->offered_bps / (1 - loss) * (1 + margin), 1);
}

bool delivery_add(struct delivery_log *log, const struct report *report, uint64_t highest,
                  const struct pacer *pacer, unsigned header_bytes)
{
    const struct delivery_totals *last = delivery_back(log, 0);
    if (log->count && highest <= last->counter)
        return false;
    const struct sent_packet *sent = pacer_find(pacer, highest);
    /* A report has only 32 bits of the arrival time. The rest follows from the previous sample. */
    int64_t expected_us = (last->arrival_ns + sent->time_ns - last->sent_ns) / NS_PER_US;
    int64_t arrival_ns = NS_PER_US * unwrap(report->arrival_us, 32, expected_us);
    log->sample[log->count++ % DELIVERY_SAMPLES] = (struct delivery_totals){
        .sent_ns = sent->time_ns,
        .arrival_ns = arrival_ns,
        .counter = highest,
        .sent_bytes = sent->bytes_before + pacer_packet_bytes(pacer, highest),
        .packets = report->packets,
        .bytes = report->bytes + header_bytes * report->packets,
        .marked = report->marked,
        .transit_ns = arrival_ns - sent->time_ns - report->quicker_ns,
    };
    return true;
}

uint64_t delivery_span_start(const struct delivery_log *log, int64_t ns, double packets)
{
    const struct delivery_totals *latest = delivery_back(log, 0);
    uint64_t back = 0;
    while (back + 1 < MIN(log->count, DELIVERY_SAMPLES) &&
           (latest->arrival_ns - delivery_back(log, back)->arrival_ns < ns ||
            latest->packets - delivery_back(log, back)->packets < packets))
        back++;
    return back;
}
