/* The packets that a sender sends: RTP, a payload header, slices and a tag (docs/wire-format.md).
 */
#pragma once

#include "common/base/bytes.h"
#include "common/fec/rs.h"
#include "common/wire/keys.h"

#define WIRE_VERSION 1
#define WIRE_PAYLOAD_TYPE 96
#define PACKET_MAX_BYTES 2000
#define PACKET_HEAD_BYTES 14 /* the RTP and payload headers */
#define PACKET_MAX_SLICES 15
#define PACKET_COUNTER_BITS 48
#define SLICE_HEAD_BYTES 8
#define SLICE_BLOCK_BYTES 2 /* added to the head in a frame of several blocks */
#define SLICE_FRAME_BITS 13
#define SLICE_MAX_ROWS 16
#define FRAME_MAX_BLOCKS 32
#define FRAME_MAX_BYTES (1 << 21)
#define GUARD_LEVELS 4
#define GUARD_COVER_BYTES 64 /* a guard protects this much of a packet's start */

enum packet_kind { PACKET_SLICES, PACKET_STREAM_HEADER, PACKET_SIDE };

/* What every slice of a frame repeats: enough to decode piece 0, which holds the plan. */
struct frame_shape {
    uint8_t blocks, slices;
    uint8_t rows; /* piece 0 has n = rows x slices */
    uint8_t k;
    uint16_t width;
};

struct slice {
    uint16_t frame; /* the low bits of its number */
    uint8_t block;
    uint8_t index; /* from `slices` upwards in a repair */
    struct frame_shape shape;
    uint16_t size;
    const uint8_t *bytes;
};

struct packet_head {
    uint64_t counter; /* only the low 16 bits travel, and a reader gets no more */
    uint32_t ticks;   /* when it was sent */
    uint32_t ssrc;
    unsigned kind;
    unsigned guard; /* level; 0 for none */
    bool offers_repair;
    bool extended;
    unsigned count; /* of slices */
    unsigned path;  /* only a stream header carries it, in place of the count */
};

struct packet {
    struct packet_head head;
    struct slice slice[PACKET_MAX_SLICES];
    struct reader message; /* in a packet of the side link */
};

/* What a packet spends on everything but slices and their heads. */
unsigned packet_overhead_bytes(unsigned guard);
unsigned slice_head_bytes(const struct frame_shape *shape);
/* The lowest guard level that nearly always survives this symbol error rate. */
unsigned guard_level_for(double ser);

void packet_head_write(struct writer *writer, const struct packet_head *head);
/* Returns 0, -EBADMSG, or -EPROTONOSUPPORT for another version. Authenticates nothing. */
int packet_head_read(const uint8_t *bytes, size_t size, struct packet_head *head);

/* Returns the size written to `out`. The caller has seen to it that the slices fit. */
size_t packet_write(const struct packet *packet, const struct session_keys *keys,
                    struct rs_codec *rs, uint8_t out[PACKET_MAX_BYTES]);

/* Checks the full tag against `counter`. Leaves `bytes` as they were. */
bool packet_verify(uint8_t *bytes, size_t size, const struct session_keys *keys, uint64_t counter);

/* A cheap test of whether a damaged packet may belong to this session. */
bool packet_resembles(const uint8_t *bytes, size_t size, uint32_t ssrc);

/* Repairs the headers of a damaged packet in place, supposing a guard of this level, and checks the
 * guard's tag with the counter nearest to `expected`. Returns 0, or -EBADMSG with `bytes`
 * untouched. */
int packet_salvage(uint8_t *bytes, size_t size, unsigned guard, const struct session_keys *keys,
                   uint64_t expected, struct rs_codec *rs, struct rs_tally *tally);

/* Reads the slices, or the side message, of a packet whose head is in `packet`; they point into
 * `bytes`. Returns 0 or -EBADMSG. */
int packet_slices_read(const uint8_t *bytes, size_t size, struct packet *packet);
