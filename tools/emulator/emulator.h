/* One direction of a link, seeded and in virtual time. A packet meets a policer, a
 * bottleneck, loss, errors, then delay, so a packet lost on the air has still used the capacity. */
#pragma once

#include "common/base/ecn.h"
#include "tools/emulator/schedule.h"

#include <stddef.h>

#define EMULATOR_QUEUE_BINS 2000 /* of a millisecond */

/* Bytes include IP and UDP headers. */
struct emulator_stats {
    uint64_t offered, offered_bytes;
    uint64_t policed, overflowed;    /* the second includes the packets that CoDel dropped */
    uint64_t carried, carried_bytes; /* through the bottleneck */
    uint64_t marked;                 /* CE, by CoDel */
    uint64_t lost, damaged, delivered;
    uint64_t rival_bytes; /* that the rival got through the bottleneck */
    uint64_t peak_bytes;  /* the most offered in any second */
    uint64_t queue_ms[EMULATOR_QUEUE_BINS];
};

struct emulator;

/* Time 0 is the start of `schedule`, which must outlive the emulator. NULL when memory is short. */
struct emulator *emulator_new(const struct schedule *schedule, enum direction direction,
                              uint64_t seed);
void emulator_free(struct emulator *emulator);

/* `flow` comes out with the packet, and so does its ECN codepoint, which the link may change. */
void emulator_push(struct emulator *emulator, int64_t now_ns, const uint8_t *bytes, size_t size,
                   uint32_t flow, enum ecn ecn);

/* When the next packet arrives; NEVER_NS if none is on its way. */
int64_t emulator_next_ns(const struct emulator *emulator);

/* Copies out a packet that has arrived by `now_ns`. Returns its size, or -1 if there is none. */
int emulator_pop(struct emulator *emulator, int64_t now_ns, uint8_t *out, uint32_t *flow,
                 enum ecn *ecn);

const struct emulator_stats *emulator_stats(const struct emulator *emulator);

/* The queueing delay that `share` of the carried packets stayed under, rounded up. */
unsigned emulator_queue_ms(const struct emulator_stats *stats, double share);
