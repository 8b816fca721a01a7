/* Feedback: an SRTCP receiver report with our own measurements, then the receiver's identifier and
 * a tag that lets the sender refuse junk before it derives a key. */
#pragma once

#include "common/frame/prediction.h"
#include "common/uep/model.h"
#include "common/wire/packet.h"
#include "common/wire/seal.h"

#define REPORT_MAX_BYTES 640 /* with armour */
/* A report about a packet older than this is a recording, or useless. */
#define REPORT_MAX_AGE_NS (5 * NS_PER_S)
#define REPORT_MAX_ACKS 1024
#define REPORT_LEAST_ACKS 32 /* a list of missing packets looks at least this far back */
/* Below this rate one packet is a large part of a queue, whose least is then near zero even while
 * it overflows. */
#define REPORT_COARSE_BPS 700e3

/* What a receiver can do with progressive frames. All zero from one that does not say. */
struct decoding_offer {
    bool holds;   /* it keeps pictures, so frames may be predicted */
    bool records; /* it has a use for bytes that it cannot decode */

    /* What it decodes in time: so many bytes of a frame, without so many of the finest resolutions.
     * No bytes is no limit. */
    uint32_t most_bytes;
    unsigned reduction;
};

/* How many of a path's packets have arrived with each ECN codepoint. The counts wrap. */
struct ecn_counts {
    bool exist; /* the receiver can read the codepoints on this path */
    uint16_t ect_0, ce;
    uint8_t ect_1; /* it is never sent, so any change at all shows a fault */
};

#define REPORT_ECN_BYTES 8 /* what those counts add to a report */

struct report {
    uint64_t receiver; /* its identifier, which is also its challenge */
    uint32_t index;    /* SRTCP's count of reports; only a reader fills it in */
    bool wants_proof;
    bool knows_codec; /* never set by release 1 */
    bool enlarges;    /* it takes access units whose pictures are smaller than the stream's */
    bool not_chosen;  /* the receiver shows another sender */

    /* RFC 3550 section 6.4.1 */
    uint8_t fraction_lost;
    uint32_t packets_lost;
    uint32_t highest; /* the low bits of the highest counter seen */
    uint32_t jitter_ticks;

    struct uep_channel channel;
    int64_t held_ns;         /* since the highest packet arrived */
    uint32_t arrival_us;     /* when it did, on the receiver's clock */
    uint32_t bytes, packets; /* UDP payload and packets so far; they wrap */
    double arrival_bps;      /* of UDP payload */
    int64_t queue_ns;        /* since the report before: the least, or on a narrow link the mean */
    int64_t spread_ns;       /* the delay beyond the path's own that few packets pass */
    int64_t reorder_ns;
    int64_t decode_ns;

    /* The receiver knows elastic latency and persistent repair; the next two are 0 otherwise. */
    bool elastic;
    int64_t quicker_ns; /* than the highest packet: the quickest since the report before */
    int64_t latency_ns; /* in force */

    struct ecn_counts ecn;
    /* This is not on the wire. The sender fills in a running count of the CE marks that it
     * believes, which stands still unless the path has passed the validation of ECN. */
    uint32_t marked;

    /* A key frame after this frame is wanted, to mend the pictures or for an output to start at. */
    bool wants_key;
    uint64_t broken_frame;

    struct decoding_offer offer;
    struct held_picture held; /* the newest */

    /* The repair request: bit i, from the top of byte 0, is clear if packet `highest` - i is
     * missing. */
    unsigned acks;
    uint8_t ack[REPORT_MAX_ACKS / 8];
};

/* A receiver renews its challenge by moving its identifier on, by the microseconds that have
 * passed. So identifiers within twelve days of each other belong to one receiver. Two random ones
 * are this close once in eight million. */
static inline bool report_same_receiver(uint64_t one, uint64_t other)
{
    const uint64_t range = UINT64_C(1) << 40;
    return one - other + range < 2 * range;
}

/* When it left, on the receiver's clock. */
static inline uint32_t report_time_us(const struct report *report)
{
    return report->arrival_us + (uint32_t)(report->held_ns / 1000);
}

static inline bool report_lacks(const struct report *report, uint64_t back)
{
    return back < report->acks && !(report->ack[back / 8] >> (7 - back % 8) & 1);
}

/* How often a receiver with no news reports: a small share of the arrival rate, within bounds. */
int64_t report_interval_for(double arrival_bps, unsigned report_bytes);

/* The context in which one receiver's reports are sealed or opened; NULL if libsrtp fails. */
srtp_t report_context_new(const struct session_keys *keys, uint64_t receiver);

/* Returns the size written to `out`, before any armour, or 0 if libsrtp fails. */
size_t report_write(const struct report *report, const struct session_keys *keys, srtp_t srtp,
                    uint8_t out[REPORT_MAX_BYTES]);

/* A cheap test of whether a damaged packet may be a report. */
bool report_resembles(const uint8_t *bytes, size_t size);

/* Checks the outer tag and yields the receiver. Returns 0, -EBADMSG, or -EACCES for a wrong tag. */
int report_verify(const uint8_t *bytes, size_t size, const struct session_keys *keys,
                  uint64_t *receiver);

/* Opens a verified report. Returns 0, -EALREADY for a replay, or -EBADMSG. */
int report_read(const uint8_t *bytes, size_t size, srtp_t srtp, struct report *report);
