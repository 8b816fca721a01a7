/* A bulk TCP upload that shares the emulated bottleneck: slow start, then CUBIC (RFC 9438). Its
 * packets are only sizes and times. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define RIVAL_PACKET_BYTES 1500
#define RIVAL_MAX_FLIGHT 4096 /* packets; a receiver's window of 6 MB */

/* Zero it to start. */
struct rival {
    double window, threshold, peak; /* packets */
    int64_t now_ns, epoch_ns;
    uint64_t sent, answered;
    uint64_t recovered; /* losses before this packet belong to a cut already made */
    struct {
        int64_t answer_ns;
        bool lost;
    } flight[RIVAL_MAX_FLIGHT];
};

void rival_start(struct rival *rival, int64_t now_ns);

/* When it sends its next packet, if that is by `until_ns`; otherwise NEVER_NS. */
int64_t rival_next_ns(struct rival *rival, int64_t until_ns);

/* Tells it the fate of that packet, and when its sender would learn of it. */
void rival_sent(struct rival *rival, int64_t answer_ns, bool lost);
