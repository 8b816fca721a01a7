/* Tells a policer, which drops without delaying, from a lossy radio: by sending less for a moment
 * and seeing whether the loss goes. */
#pragma once

#include "common/uep/model.h"
#include "sender/link/delivery.h"

/* Zero it to start. */
struct policer {
    enum { POLICER_WATCHING, POLICER_SLOWING, POLICER_TESTING } state;
    struct delivery_totals from;
    uint64_t slow_counter; /* the first packet sent at the lower rate */
    struct delivery before;
    double cap_bps; /* 0 for none */
    bool confirmed;
    double radio_loss; /* what remains under the cap */
    int64_t found_ns, retry_ns, backoff_ns;
};

/* Call for each report that shows no queue; after one that does, call policer_reset_watch. Returns
 * the most that may be sent, which may be infinite. */
double policer_update(struct policer *policer, int64_t now_ns, const struct delivery_totals *mark,
                      const struct uep_channel *channel, uint64_t next_counter, double ceiling_bps);
void policer_reset_watch(struct policer *policer, const struct delivery_totals *mark);
