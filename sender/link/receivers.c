/* Checks each report and files it under its receiver, and finds the worst and the median of the
 * receivers that are present. */
#include "sender/link/receivers.h"

#include "common/wire/armour.h"
#include "common/wire/clock.h"

#include <errno.h>

/* A group is protected for its worst member, but for at most this much more loss than its median
 * member has. */
#define MAX_EXTRA_NEED 0.2
/* A group is sent the rate of its slowest member, but at least this share of the median rate. */
#define MIN_RATE_SHARE 0.5
/* The most symbol errors, as a share of the bytes, that are planned for on behalf of members other
 * than the worst. */
#define MAX_OTHERS_SER 1e-3
/* The longest that a listener's timeout becomes. */
#define MAX_TIMEOUT_NS (10 * NS_PER_S)
/* The loss of reports is a moving average over about this many reports. */
#define RETURN_LOSS_REPORTS 64.0
/* The round trip and the time between reports are moving averages over about this many reports. */
#define SMOOTHING_REPORTS 8
/* Where the receiver's SSRC is in an RTCP packet, in bytes (RFC 3550 section 6.4.2). */
#define SSRC_OFFSET 4

void receivers_clear(struct receivers *receivers)
{
    for (unsigned i = 0; i < RECEIVERS_MAX; i++) {
        if (receivers->listener[i].srtp)
            srtp_dealloc(receivers->listener[i].srtp);
        receivers->listener[i].srtp = NULL;
    }
}

static struct listener *refuse(struct receivers *receivers, enum refusal refusal)
{
    receivers->refused[refusal]++;
    return NULL;
}

/* Returns the receiver's own slot and sets `*known`. For a new receiver, returns a free slot, or
 * else that of the receiver which has been silent for longest. */
static struct listener *find_slot(struct receivers *receivers, uint64_t receiver, bool *known)
{
    struct listener *spare = receivers->listener;
    for (struct listener *slot = spare; slot < receivers->listener + RECEIVERS_MAX; slot++) {
        *known = slot->srtp && report_same_receiver(receiver, slot->report.receiver);
        if (*known)
            return slot;
        if (spare->srtp && (!slot->srtp || slot->heard_ns < spare->heard_ns))
            spare = slot;
    }
    return spare;
}

/* Updates the timeout, the loss of reports and the time between them, from the gap between the
 * listener's previous report and this one. */
static void note_gap(struct listener *listener, int64_t now_ns, const struct report *report)
{
    uint32_t reports = report->index - listener->report.index;
    uint32_t sent = report->highest - listener->report.highest;
    /* If reports were lost while most packets arrived, only the return path failed. Next time, the
     * listener may be silent for twice as long as it was now. */
    if (reports > 1 && report->packets - listener->report.packets > sent / 2)
        listener->timeout_ns =
            CLAMP(2 * (now_ns - listener->heard_ns), listener->timeout_ns, MAX_TIMEOUT_NS);
    double weight = MIN(reports / RETURN_LOSS_REPORTS, 1);
    listener->return_loss += weight * ((reports - 1.0) / reports - listener->return_loss);
    /* The sample is limited, so that one long silence does not count as the usual gap. */
    int64_t gap_ns = (now_ns - listener->heard_ns) / reports;
    gap_ns = MIN(gap_ns, 4 * listener->report_gap_ns + 50 * NS_PER_MS);
    listener->report_gap_ns += (gap_ns - listener->report_gap_ns) / SMOOTHING_REPORTS;
}

/* Decrypts a report whose outer tag is right, refuses it if it is a replay, and otherwise stores
 * it. A receiver raises its identifier whenever it renews its challenge, and each identifier has an
 * SRTCP context of its own. */
static struct listener *accept_report(struct receivers *receivers, int64_t now_ns,
                                      const uint8_t *bytes, size_t size, uint64_t receiver,
                                      const struct session_keys *keys, const struct pacer *pacer)
{
    bool known = false;
    struct listener *listener = find_slot(receivers, receiver, &known);
    if (known && (int64_t)(receiver - listener->report.receiver) < 0)
        return refuse(receivers, REFUSED_REPLAYED);
    bool same_id = known && receiver == listener->report.receiver;
    srtp_t srtp = same_id ? listener->srtp : report_context_new(keys, receiver);
    struct report report = {0};
    int status = srtp ? report_read(bytes, size, srtp, &report) : -EBADMSG;

    uint64_t highest = (uint64_t)unwrap(report.highest, 32, (int64_t)pacer->counter);
    const struct sent_packet *sent = pacer_find(pacer, highest);
    if (status == 0 && (!sent || now_ns - sent->time_ns > REPORT_MAX_AGE_NS))
        status = -EALREADY;
    if (status < 0) {
        if (srtp && !same_id)
            srtp_dealloc(srtp);
        return refuse(receivers, status == -EALREADY ? REFUSED_REPLAYED : REFUSED_MALFORMED);
    }

    int64_t round_trip_ns = MAX(now_ns - sent->time_ns - report.held_ns, 0);
    receivers->reports++;
    if (listener->srtp && !same_id)
        srtp_dealloc(listener->srtp);
    /* A receiver whose packet count has fallen has forgotten the session, so it is treated
     * as new. */
    if (!known || (!same_id && (int32_t)(report.packets - listener->report.packets) < 0)) {
        *listener = (struct listener){
            .srtp = srtp, .round_trip_ns = round_trip_ns, .timeout_ns = RECEIVERS_SILENCE_NS};
        congestion_init(&listener->congestion, receivers->tuning, pacer->rate_bps);
    } else if (!same_id) {
        listener->srtp = srtp;
    } else if ((int32_t)(report.index - listener->report.index) <= 0) {
        return NULL;
    } else {
        note_gap(listener, now_ns, &report);
    }
    listener->report = report;
    listener->highest = highest;
    listener->heard_ns = now_ns;
    listener->round_trip_ns += (round_trip_ns - listener->round_trip_ns) / SMOOTHING_REPORTS;
    listener->owed_proof = report.wants_proof;
    congestion_expect_report(&listener->congestion, now_ns + listener_quiet_ns(listener) +
                                                        listener->timeout_ns -
                                                        RECEIVERS_SILENCE_NS);
    return listener;
}

/* Returns whether a damaged report has nearly the SSRC of a receiver that we know. */
static bool seems_known(const struct receivers *receivers, const uint8_t *bytes)
{
    for (const struct listener *listener = receivers->listener;
         listener < receivers->listener + RECEIVERS_MAX; listener++)
        if (listener->srtp &&
            ssrc_resembles(bytes + SSRC_OFFSET, (uint32_t)(listener->report.receiver >> 32)))
            return true;
    return false;
}

struct listener *receivers_input(struct receivers *receivers, int64_t now_ns, const uint8_t *bytes,
                                 size_t size, const struct session_keys *keys,
                                 const struct pacer *pacer, struct rs_codec *rs)
{
    uint8_t plain[REPORT_MAX_BYTES];
    uint64_t receiver;
    size_t length = rs && armour_peek(bytes, size) ? armour_peek(bytes, size) : size;
    int status = report_verify(bytes, length, keys, &receiver);
    if (status < 0 && rs && report_resembles(bytes, size)) {
        bool known = seems_known(receivers, bytes);
        if (repair_quota_allowed(&receivers->quota, known, now_ns)) {
            int repaired = armour_unwrap(rs, bytes, size, plain, NULL);
            if (repaired >= 0)
                status = report_verify(bytes = plain, length = (size_t)repaired, keys, &receiver);
            if (status < 0)
                repair_quota_failed(&receivers->quota, known, now_ns);
        }
    }
    if (status < 0)
        return refuse(receivers, status == -EACCES ? REFUSED_FORGED : REFUSED_MALFORMED);
    return accept_report(receivers, now_ns, bytes, length, receiver, keys, pacer);
}

unsigned receivers_count(const struct receivers *receivers, int64_t now_ns)
{
    unsigned count = 0;
    for (unsigned i = 0; i < RECEIVERS_MAX; i++)
        count += listener_present(&receivers->listener[i], now_ns);
    return count;
}

/* Estimates the share of the link that this listener needs as parity. A symbol error takes two
 * symbols of parity to correct, and a lost symbol takes one. */
static double need(const struct listener *listener)
{
    return listener->report.channel.loss + 2 * listener->report.channel.ser;
}

const struct listener *receivers_worst(const struct receivers *receivers, int64_t now_ns)
{
    const struct listener *worst = NULL;
    for (unsigned i = 0; i < RECEIVERS_MAX; i++) {
        const struct listener *listener = &receivers->listener[i];
        if (listener_present(listener, now_ns) && (!worst || need(listener) > need(worst)))
            worst = listener;
    }
    return worst;
}

/* Returns the median of the present listeners' values, and sets `*worst` to the highest. Lower
 * values are better. With an even count, the median is the better of the middle two. */
static double median(const struct receivers *receivers, int64_t now_ns,
                     const double value[RECEIVERS_MAX], double *worst)
{
    double sorted[RECEIVERS_MAX] = {0};
    unsigned count = 0;
    for (const struct listener *listener = receivers->listener;
         listener < receivers->listener + RECEIVERS_MAX; listener++) {
        if (!listener_present(listener, now_ns))
            continue;
        unsigned at = count++;
        for (; at && sorted[at - 1] > value[listener - receivers->listener]; at--)
            sorted[at] = sorted[at - 1];
        sorted[at] = value[listener - receivers->listener];
    }
    *worst = sorted[MAX(count, 1) - 1];
    return sorted[(MAX(count, 1) - 1) / 2];
}

struct uep_channel receivers_channel(const struct receivers *receivers, int64_t now_ns)
{
    double needs[RECEIVERS_MAX];
    for (unsigned i = 0; i < RECEIVERS_MAX; i++)
        needs[i] = need(&receivers->listener[i]);
    double worst, limit = median(receivers, now_ns, needs, &worst) + MAX_EXTRA_NEED;
    const struct listener *listener = receivers_worst(receivers, now_ns);
    struct uep_channel channel = listener ? listener->report.channel : (struct uep_channel){0};
    if (worst > limit) {
        channel.loss *= limit / worst;
        channel.ser *= limit / worst;
    }
    /* The worst member may have only losses. Parity that is planned for those alone would not
     * correct another member's symbol errors. */
    for (listener = receivers->listener; listener < receivers->listener + RECEIVERS_MAX; listener++)
        if (listener_present(listener, now_ns) && need(listener) <= limit)
            channel.ser = MAX(channel.ser, MIN(listener->report.channel.ser, MAX_OTHERS_SER));
    return channel;
}

/* Returns the group's rate, or its capacity. The values are negated because median() takes lower
 * ones to be better. */
static double group_rate_bps(const struct receivers *receivers, int64_t now_ns,
                             const struct pacer *pacer, bool of_capacity)
{
    double negated_bps[RECEIVERS_MAX] = {0};
    for (unsigned i = 0; i < RECEIVERS_MAX; i++) {
        const struct congestion *control = &receivers->listener[i].congestion;
        if (listener_present(&receivers->listener[i], now_ns))
            negated_bps[i] = of_capacity ? -congestion_capacity_bps(control)
                                         : -congestion_rate_bps(control, now_ns, pacer);
    }
    double worst, middle = median(receivers, now_ns, negated_bps, &worst);
    return MAX(-worst, -middle * MIN_RATE_SHARE);
}

double receivers_rate_bps(const struct receivers *receivers, int64_t now_ns,
                          const struct pacer *pacer)
{
    return group_rate_bps(receivers, now_ns, pacer, false);
}

double receivers_capacity_bps(const struct receivers *receivers, int64_t now_ns,
                              const struct pacer *pacer)
{
    return group_rate_bps(receivers, now_ns, pacer, true);
}

int64_t receivers_pause_until_ns(const struct receivers *receivers, int64_t now_ns,
                                 double capacity_bps)
{
    int64_t until_ns = INT64_MIN;
    for (const struct listener *listener = receivers->listener;
         listener < receivers->listener + RECEIVERS_MAX; listener++)
        if (listener_present(listener, now_ns) &&
            congestion_capacity_bps(&listener->congestion) >= capacity_bps &&
            congestion_pause_until_ns(&listener->congestion) > now_ns)
            until_ns = MAX(until_ns, congestion_pause_until_ns(&listener->congestion));
    return until_ns;
}

void receivers_answer(struct receivers *receivers, struct stream_header *header)
{
    header->echoes = 0;
    for (unsigned i = 0; i < RECEIVERS_MAX && header->echoes < STREAM_MAX_ECHOES; i++) {
        struct listener *listener = &receivers->listener[i];
        if (listener->owed_proof)
            header->echo[header->echoes++] = listener->report.receiver;
        listener->owed_proof = false;
    }
}
