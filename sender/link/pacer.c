/* The pacer applies three limits. A leaky bucket spaces the packets to the rate, a second one
 * spaces those of a burst to the peak rate, and a sliding window over the log keeps each second
 * under the ceiling. */
#include "sender/link/pacer.h"

#include "common/base/util.h"

/* If the host wakes us late, packets may leave closer together to make up this much of the time. */
#define CATCH_UP_NS (8 * NS_PER_MS)
/* A second's worth of bytes is spread over a little more than a second, because the host may bunch
 * packets together after they have left us. */
#define WINDOW_NS (NS_PER_S + 4 * NS_PER_MS)
/* A time before any other, from which a lead can still be subtracted. */
#define LONG_AGO_NS (INT64_MIN / 2)

void pacer_init(struct pacer *pacer, double ceiling_bps, unsigned max_packet_bytes,
                uint64_t first_counter)
{
    pacer->ceiling_bps = pacer->rate_bps = ceiling_bps;
    pacer->packet_bytes = pacer->max_packet_bytes = max_packet_bytes;
    pacer->free_ns = pacer->peak_free_ns = LONG_AGO_NS;
    pacer->first = pacer->counter = pacer->window = first_counter;
    pacer->bytes = 0;
}

const struct sent_packet *pacer_find(const struct pacer *pacer, uint64_t counter)
{
    if (counter < pacer->first || counter >= pacer->counter ||
        pacer->counter - counter > PACER_LOG_PACKETS)
        return NULL;
    return &pacer->log[counter % PACER_LOG_PACKETS];
}

void pacer_set_credit(struct pacer *pacer, int64_t credit_ns)
{
    pacer->credit_ns = credit_ns + pacer->lead_ns;
}

void pacer_set_lead(struct pacer *pacer, int64_t lead_ns, double peak_bps)
{
    pacer->free_ns -= lead_ns - pacer->lead_ns;
    pacer->credit_ns += lead_ns - pacer->lead_ns;
    pacer->lead_ns = lead_ns;
    pacer->peak_bps = peak_bps;
}

int64_t pacer_next_ns(const struct pacer *pacer)
{
    int64_t free_ns = MAX(pacer->free_ns, pacer->peak_free_ns);
    const struct sent_packet *blocking =
        pacer->window > pacer->first ? pacer_find(pacer, pacer->window - 1) : NULL;
    return blocking ? MAX(free_ns, blocking->time_ns + WINDOW_NS) : free_ns;
}

void pacer_pause(struct pacer *pacer, int64_t until_ns)
{
    pacer->free_ns = MAX(pacer->free_ns, until_ns);
    pacer->peak_free_ns = MAX(pacer->peak_free_ns, until_ns);
}

void pacer_sent(struct pacer *pacer, int64_t now_ns, int64_t wanted_ns, unsigned bytes)
{
    pacer->log[pacer->counter++ % PACER_LOG_PACKETS] = (struct sent_packet){now_ns, pacer->bytes};
    pacer->bytes += bytes;
    int64_t ready_ns = CLAMP(wanted_ns, now_ns - CATCH_UP_NS, now_ns);
    double time_ns = 8.0 * NS_PER_S * bytes / pacer->rate_bps;
    pacer->free_ns = MAX(pacer->free_ns, ready_ns - pacer->credit_ns) + (int64_t)time_ns;
    if (pacer->lead_ns) {
        /* The bytes of the credit that is not a lead may still leave at once. */
        double scale = pacer->rate_bps / pacer->peak_bps;
        int64_t at_once_ns = (int64_t)(scale * (double)(pacer->credit_ns - pacer->lead_ns));
        pacer->peak_free_ns =
            MAX(pacer->peak_free_ns, ready_ns - at_once_ns) + (int64_t)(scale * time_ns);
    }

    /* Advance `window` until the packets from there on leave room for one more of the largest. */
    double allowed_bytes = pacer->ceiling_bps / 8 - pacer->max_packet_bytes;
    while (pacer->window < pacer->counter) {
        const struct sent_packet *oldest = pacer_find(pacer, pacer->window);
        if (oldest && (double)(pacer->bytes - oldest->bytes_before) <= allowed_bytes)
            break;
        pacer->window++;
    }
}

double pacer_sustained_bps(const struct pacer *pacer)
{
    double limit_bps = (pacer->ceiling_bps - 8.0 * pacer->max_packet_bytes) * NS_PER_S /
                       (double)(WINDOW_NS + pacer->credit_ns);
    return MIN(pacer->rate_bps, limit_bps);
}

unsigned pacer_packet_bytes(const struct pacer *pacer, uint64_t counter)
{
    const struct sent_packet *next = pacer_find(pacer, counter + 1);
    return (unsigned)((next ? next->bytes_before : pacer->bytes) -
                      pacer->log[counter % PACER_LOG_PACKETS].bytes_before);
}

double pacer_room_bytes(const struct pacer *pacer, int64_t now_ns, int64_t until_ns)
{
    int64_t from_ns = MAX(MAX(pacer_next_ns(pacer), pacer->free_ns + pacer->lead_ns), now_ns);
    return pacer_sustained_bps(pacer) / 8 * (double)(until_ns - from_ns) / NS_PER_S;
}
