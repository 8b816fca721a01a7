/* The receivers that report to us, and what they say of the link. */
#pragma once

#include "common/base/util.h"
#include "common/wire/refusal.h"
#include "common/wire/repair_quota.h"
#include "common/wire/report.h"
#include "common/wire/stream_header.h"
#include "sender/link/congestion.h"

#define AUDIENCE_MAX 16
/* A receiver silent for this long no longer speaks for the link. */
#define AUDIENCE_SILENCE_NS NS_PER_S

struct listener {
    srtp_t srtp; /* NULL in a free slot */
    struct report report;
    uint64_t highest; /* the report's, in full */
    int64_t heard_ns;
    int64_t round_trip_ns, gap_ns; /* smoothed; the second is between reports */
    double return_loss;
    struct rate_control rate;
    bool owed_proof;
};

/* Zero it to start. */
struct audience {
    struct listener listener[AUDIENCE_MAX];
    struct effort effort;
    uint64_t reports;
    uint64_t refused[REFUSAL_COUNT];
};

void audience_clear(struct audience *audience);

/* Returns the listener whose report this was, or NULL if the packet was refused or is older than
 * one already seen. `rs` repairs armoured reports; NULL expects plain ones. */
struct listener *audience_input(struct audience *audience, int64_t now_ns, const uint8_t *bytes,
                                size_t size, const struct session_keys *keys,
                                const struct pacer *pacer, struct rs_codec *rs);

static inline bool listener_present(const struct listener *listener, int64_t now_ns)
{
    return listener->srtp && now_ns - listener->heard_ns < AUDIENCE_SILENCE_NS;
}

unsigned audience_count(const struct audience *audience, int64_t now_ns);

/* The listener that needs the most parity; NULL if none is present. */
const struct listener *audience_worst(const struct audience *audience, int64_t now_ns);

/* The channel and the rate to plan for, while a listener is present: those of the worst, but within
 * a limit set by the median, so that one bad receiver does not ruin the picture for the rest. */
struct uep_channel audience_channel(const struct audience *audience, int64_t now_ns);
double audience_rate_bps(const struct audience *audience, int64_t now_ns);

/* Moves the challenges that await an answer into `header`. */
void audience_answer(struct audience *audience, struct stream_header *header);
