#include "common/wire/packet.h"

#include "common/base/util.h"
#include "common/wire/clock.h"

#include <assert.h>
#include <errno.h>
#include <sodium.h>

#define RTP_FIRST_BYTE 0x80 /* version 2, nothing optional (RFC 3550 section 5.1) */
#define GUARD_WORD_BYTES (GUARD_COVER_BYTES + WIRE_TAG_BYTES)

static const unsigned guard_parity[GUARD_LEVELS] = {0, 8, 20, 48};

static unsigned trailer_bytes(unsigned guard)
{
    return WIRE_TAG_BYTES + (guard ? WIRE_TAG_BYTES + guard_parity[guard] : 0);
}

unsigned packet_overhead_bytes(unsigned guard)
{
    return PACKET_HEAD_BYTES + trailer_bytes(guard);
}

unsigned slice_head_bytes(const struct frame_shape *shape)
{
    return SLICE_HEAD_BYTES + (shape->blocks > 1 ? SLICE_BLOCK_BYTES : 0);
}

unsigned guard_level_for(double ser)
{
    /* Each level loses about one header in 300 at its limit. */
    return ser < 0.012 ? 1 : ser < 0.045 ? 2 : 3;
}

void packet_head_write(struct writer *writer, const struct packet_head *head)
{
    write_be(writer, RTP_FIRST_BYTE, 1);
    write_be(writer, WIRE_PAYLOAD_TYPE, 1);
    write_be(writer, head->counter, 2);
    write_be(writer, head->ticks, 4);
    write_be(writer, head->ssrc, 4);
    write_be(writer, WIRE_VERSION << 4 | head->kind, 1);
    write_be(writer, head->guard << 6 | head->offers_repair << 5 | head->count, 1);
}

int packet_head_read(const uint8_t *bytes, size_t size, struct packet_head *head)
{
    if (size < PACKET_HEAD_BYTES + WIRE_TAG_BYTES || size > PACKET_MAX_BYTES ||
        bytes[0] != RTP_FIRST_BYTE || bytes[1] != WIRE_PAYLOAD_TYPE)
        return -EBADMSG;
    *head = (struct packet_head){
        .counter = load_be(bytes + 2, 2),
        .ticks = (uint32_t)load_be(bytes + 4, 4),
        .ssrc = (uint32_t)load_be(bytes + 8, 4),
        .kind = bytes[12] & 15,
        .guard = bytes[13] >> 6,
        .offers_repair = bytes[13] >> 5 & 1,
        .extended = bytes[13] >> 4 & 1,
        .count = bytes[13] & 15,
    };
    return bytes[12] >> 4 == WIRE_VERSION ? 0 : -EPROTONOSUPPORT;
}

static void slice_head_write(struct writer *writer, const struct slice *slice)
{
    const struct frame_shape *shape = &slice->shape;
    uint64_t fields = slice->frame & ((1u << SLICE_FRAME_BITS) - 1);
    fields = fields << 11 | slice->size;
    fields = fields << 11 | shape->width;
    fields = fields << 4 | (shape->rows - 1u);
    write_be(writer, fields << 1 | (shape->blocks > 1), 5);
    write_be(writer, slice->index, 1);
    write_be(writer, shape->slices, 1);
    write_be(writer, shape->k, 1);
    if (shape->blocks > 1) {
        write_be(writer, slice->block, 1);
        write_be(writer, shape->blocks, 1);
    }
}

static bool slice_head_read(struct reader *reader, struct slice *slice)
{
    struct frame_shape *shape = &slice->shape;
    uint64_t fields = read_be(reader, 5);
    slice->frame = (uint16_t)(fields >> 27);
    slice->size = fields >> 16 & 2047;
    shape->width = fields >> 5 & 2047;
    shape->rows = (fields >> 1 & 15) + 1;
    slice->index = (uint8_t)read_be(reader, 1);
    shape->slices = (uint8_t)read_be(reader, 1);
    shape->k = (uint8_t)read_be(reader, 1);
    slice->block = fields & 1 ? (uint8_t)read_be(reader, 1) : 0;
    shape->blocks = fields & 1 ? (uint8_t)read_be(reader, 1) : 1;

    unsigned n = shape->rows * shape->slices;
    return shape->k >= 1 && shape->k <= n && n <= RS_MAX_ROWS && shape->width >= 1 &&
           shape->rows * shape->width <= slice->size &&
           shape->rows * (slice->index + 1) <= RS_MAX_ROWS && slice->block < shape->blocks &&
           shape->blocks <= FRAME_MAX_BLOCKS;
}

int packet_slices_read(const uint8_t *bytes, size_t size, struct packet *packet)
{
    const struct packet_head *head = &packet->head;
    if (size < packet_overhead_bytes(head->guard))
        return -EBADMSG;
    struct reader reader = {bytes + PACKET_HEAD_BYTES, size - packet_overhead_bytes(head->guard),
                            false};
    packet->message = reader;
    for (unsigned i = 0; i < head->count; i++)
        if (!slice_head_read(&reader, &packet->slice[i]))
            return -EBADMSG;
    if (head->extended)
        read_bytes(&reader, read_be(&reader, 1));
    if (head->guard && reader.at - bytes > GUARD_COVER_BYTES)
        return -EBADMSG;
    for (unsigned i = 0; i < head->count; i++)
        packet->slice[i].bytes = read_bytes(&reader, packet->slice[i].size);
    return reader.failed ? -EBADMSG : 0;
}

/* Hashes `size` bytes and then `suffix`, using the eight bytes after them as scratch. The suffix
 * holds the whole counter, so that a packet from 65536 packets ago does not verify again. */
static void tag_compute(uint8_t *bytes, size_t size, uint64_t suffix, const uint8_t *key,
                        uint8_t tag[WIRE_TAG_BYTES])
{
    uint8_t saved[WIRE_TAG_BYTES], result[WIRE_TAG_BYTES];
    memcpy(saved, bytes + size, sizeof saved);
    store_be(bytes + size, suffix, WIRE_TAG_BYTES);
    crypto_shorthash(result, bytes, size + WIRE_TAG_BYTES, key);
    memcpy(bytes + size, saved, sizeof saved);
    memcpy(tag, result, sizeof result);
}

static bool tag_matches(uint8_t *bytes, size_t size, uint64_t suffix, const uint8_t *key)
{
    uint8_t tag[WIRE_TAG_BYTES];
    tag_compute(bytes, size, suffix, key, tag);
    return sodium_memcmp(tag, bytes + size, sizeof tag) == 0;
}

static uint64_t guard_suffix(size_t body_bytes, uint64_t counter)
{
    return (uint64_t)body_bytes << PACKET_COUNTER_BITS | counter;
}

/* Appends the guard's tag and parity to the `body_bytes` at `bytes`. */
static void guard_write(uint8_t *bytes, size_t body_bytes, const struct packet_head *head,
                        const struct session_keys *keys, struct rs_codec *rs)
{
    uint8_t word[GUARD_WORD_BYTES] = {0}, *parity[RS_MAX_ROWS];
    unsigned covered = (unsigned)MIN(body_bytes, GUARD_COVER_BYTES);
    unsigned k = covered + WIRE_TAG_BYTES;

    memcpy(word, bytes, covered);
    tag_compute(word, covered, guard_suffix(body_bytes, head->counter), keys->guard,
                word + covered);
    memcpy(bytes + body_bytes, word + covered, WIRE_TAG_BYTES);
    for (unsigned i = 0; i < guard_parity[head->guard]; i++)
        parity[i] = bytes + body_bytes + WIRE_TAG_BYTES + i;
    rs_encode(rs, k, 1, word, k, guard_parity[head->guard], parity);
}

size_t packet_write(const struct packet *packet, const struct session_keys *keys,
                    struct rs_codec *rs, uint8_t out[PACKET_MAX_BYTES])
{
    const struct packet_head *head = &packet->head;
    struct writer writer = {out, PACKET_MAX_BYTES - trailer_bytes(head->guard), false};
    packet_head_write(&writer, head);
    for (unsigned i = 0; i < head->count; i++)
        slice_head_write(&writer, &packet->slice[i]);
    for (unsigned i = 0; i < head->count; i++)
        write_bytes(&writer, packet->slice[i].bytes, packet->slice[i].size);
    if (head->kind == PACKET_SIDE)
        write_bytes(&writer, packet->message.at, packet->message.left);
    assert(!writer.failed);

    size_t body_bytes = (size_t)(writer.at - out);
    if (head->guard)
        guard_write(out, body_bytes, head, keys, rs);
    size_t tagged = body_bytes + trailer_bytes(head->guard) - WIRE_TAG_BYTES;
    tag_compute(out, tagged, head->counter, keys->packet, out + tagged);
    return tagged + WIRE_TAG_BYTES;
}

bool packet_verify(uint8_t *bytes, size_t size, const struct session_keys *keys, uint64_t counter)
{
    return size >= WIRE_TAG_BYTES &&
           tag_matches(bytes, size - WIRE_TAG_BYTES, counter, keys->packet);
}

bool packet_resembles(const uint8_t *bytes, size_t size, uint32_t ssrc)
{
    if (size < packet_overhead_bytes(1) || size > PACKET_MAX_BYTES)
        return false;
    unsigned alike = (bytes[0] == RTP_FIRST_BYTE) + (bytes[1] == WIRE_PAYLOAD_TYPE) +
                     (bytes[12] == (WIRE_VERSION << 4 | PACKET_SLICES));
    for (unsigned i = 0; i < 4; i++)
        alike += bytes[8 + i] == (uint8_t)(ssrc >> (24 - 8 * i));
    /* Four, because the sessions of other keys share the first three. */
    return alike >= 4;
}

int packet_salvage(uint8_t *bytes, size_t size, unsigned guard, const struct session_keys *keys,
                   uint64_t expected, struct rs_codec *rs, struct rs_tally *tally)
{
    if (size < packet_overhead_bytes(guard))
        return -EBADMSG;
    size_t body_bytes = size - trailer_bytes(guard);
    unsigned covered = (unsigned)MIN(body_bytes, GUARD_COVER_BYTES);
    unsigned k = covered + WIRE_TAG_BYTES, n = k + guard_parity[guard];

    const uint8_t *rows[RS_MAX_ROWS];
    uint8_t word[GUARD_WORD_BYTES];
    for (unsigned i = 0; i < n; i++)
        rows[i] = i < covered ? bytes + i : bytes + body_bytes + (i - covered);
    if (rs_correct(rs, n, k, 1, rows, word, tally) < 0)
        return -EBADMSG;

    uint64_t counter = (uint64_t)unwrap(load_be(word + 2, 2), 16, (int64_t)expected);
    if (!tag_matches(word, covered, guard_suffix(body_bytes, counter), keys->guard) ||
        word[13] >> 6 != guard)
        return -EBADMSG;
    memcpy(bytes, word, covered);
    return 0;
}
