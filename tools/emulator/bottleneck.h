/* The queue of one direction, drop-tail or managed by CoDel, and the rate at which it empties: a
 * channel's, a capacity trace's or a recording's. */
#pragma once

#include "common/base/ecn.h"
#include "tools/emulator/codel.h"
#include "tools/emulator/schedule.h"

#define BOTTLENECK_PACKETS 32768

/* Set the first two fields and zero the rest. */
struct bottleneck {
    const struct schedule *schedule;
    enum direction direction;
    int64_t free_ns; /* when it will have sent all that it holds */
    struct codel codel;

    /* With a trace or a recording: how much of its capacity is spent, and the packets that wait. */
    double spent_bytes;
    uint64_t packets, bytes, first_waiting;
    struct {
        int64_t leaves_ns;
        uint64_t bytes_before;
    } waiting[BOTTLENECK_PACKETS];
};

/* Returns when the packet has left, or NEVER_NS if it is dropped. `*wait_ns` is its time in the
 * queue. CoDel drops no ECN-capable packet, but changes its `*ecn` to CE. */
int64_t bottleneck_pass(struct bottleneck *bottleneck, int64_t now_ns, size_t wire_bytes,
                        enum ecn *ecn, int64_t *wait_ns);
