/* Measures a path before the first frame is sized for it. The session begins with a short train of
 * padded stream headers. If the link is far narrower than the ceiling, they queue, and the rate at
 * which they arrive is its capacity. Without that, the first frames would be made for the ceiling,
 * and would take seconds to cross such a link. */
#pragma once

#include "sender/link/delivery.h"

/* Zero it for no probe. */
struct start_probe {
    unsigned unsent; /* how many packets of the train have yet to leave */
    uint64_t end;    /* the counter after the train's last packet; 0 once the result is known */
};

/* Plans a train of packets of that size, which the pacer is about to send. */
void start_probe_begin(struct start_probe *probe, const struct pacer *pacer, unsigned packet_bytes);

/* Returns whether reports have yet to cover the train. */
static inline bool start_probe_is_pending(const struct start_probe *probe)
{
    return probe->end > 0;
}

/* Call it after each report. Returns the capacity that the train has shown so far, or 0 if it has
 * shown no limit. */
double start_probe_measure(struct start_probe *probe, const struct delivery_log *log);
