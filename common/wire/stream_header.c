#include "common/wire/stream_header.h"

#include "common/base/util.h"
#include "common/wire/fields.h"

#include <assert.h>
#include <errno.h>
#include <sodium.h>

#define MAGIC "UEPC"
#define MAGIC_BYTES 4
#define SALT_OFFSET (PACKET_HEAD_BYTES + MAGIC_BYTES)
#define CLEAR_BYTES (SALT_OFFSET + WIRE_SALT_BYTES + 4)
#define SEAL_BYTES crypto_aead_chacha20poly1305_IETF_ABYTES
#define NONCE_BYTES crypto_aead_chacha20poly1305_IETF_NPUBBYTES

enum field {
    FIELD_SESSION = 1,
    FIELD_FORMAT,
    FIELD_CODEC_HEADER,
    FIELD_ECHOES,
    FIELD_FORECAST,
    FIELD_LATENCY,
    FIELD_OUTSIDE,
    FIELD_RETURNING
};
enum flag {
    FLAG_ENDED = 1,
    FLAG_INTERACTIVE = 2,
    FLAG_FOLLOWS_FLIGHT = 4,
    FLAG_PERSISTENT = 8,
    FLAG_ANSWERS_KEYS = 16,
    FLAG_NO_VIDEO = 32,
    FLAG_HAS_SOUND = 64
};

static void session_write(struct writer *writer, const struct stream_header *header)
{
    write_be(writer, header->started_s, 5);
    write_be(writer, header->latency_ms, 2);
    write_be(writer, header->frame, STREAM_FRAME_BITS / 8);
    write_be(writer, header->frame_ticks, 4);
    write_be(writer,
             header->ended * FLAG_ENDED | header->interactive * FLAG_INTERACTIVE |
                 header->follows_flight * FLAG_FOLLOWS_FLIGHT |
                 header->persistent * FLAG_PERSISTENT | header->answers_keys * FLAG_ANSWERS_KEYS |
                 header->no_video * FLAG_NO_VIDEO | header->has_sound * FLAG_HAS_SOUND,
             1);
}

static void session_read(struct reader *reader, struct stream_header *header)
{
    header->started_s = read_be(reader, 5);
    header->latency_ms = (uint32_t)read_be(reader, 2);
    header->frame = read_be(reader, STREAM_FRAME_BITS / 8);
    header->frame_ticks = (uint32_t)read_be(reader, 4);
    uint64_t flags = read_be(reader, 1);
    header->ended = flags & FLAG_ENDED;
    header->interactive = flags & FLAG_INTERACTIVE;
    header->follows_flight = flags & FLAG_FOLLOWS_FLIGHT;
    header->persistent = flags & FLAG_PERSISTENT;
    header->answers_keys = flags & FLAG_ANSWERS_KEYS;
    header->no_video = flags & FLAG_NO_VIDEO;
    header->has_sound = flags & FLAG_HAS_SOUND;
}

static void format_write(struct writer *writer, const struct stream_header *header)
{
    const struct video_format *format = &header->format;
    write_be(writer, header->codec->id, 1);
    write_be(writer, format->width, 2);
    write_be(writer, format->height, 2);
    write_be(writer, format->chroma << 4 | format->siting << 1 | format->full_range, 1);
    write_be(writer, format->depth, 1);
    write_be(writer, format->matrix, 1);
    write_be(writer, format->primaries, 1);
    write_be(writer, format->transfer, 1);
    write_be(writer, format->fps_num, 4);
    write_be(writer, format->fps_den, 4);
    write_be(writer, format->aspect_num, 2);
    write_be(writer, format->aspect_den, 2);
}

static void format_read(struct reader *reader, struct stream_header *header)
{
    struct video_format *format = &header->format;
    header->codec = codec_traits_with_id((unsigned)read_be(reader, 1));
    format->width = (unsigned)read_be(reader, 2);
    format->height = (unsigned)read_be(reader, 2);
    uint64_t sampling = read_be(reader, 1);
    format->chroma = (enum chroma)(sampling >> 4);
    format->siting = (enum siting)(sampling >> 1 & 7);
    format->full_range = sampling & 1;
    format->depth = (unsigned)read_be(reader, 1);
    format->matrix = (uint8_t)read_be(reader, 1);
    format->primaries = (uint8_t)read_be(reader, 1);
    format->transfer = (uint8_t)read_be(reader, 1);
    format->fps_num = (uint32_t)read_be(reader, 4);
    format->fps_den = (uint32_t)read_be(reader, 4);
    format->aspect_num = (uint16_t)read_be(reader, 2);
    format->aspect_den = (uint16_t)read_be(reader, 2);
}

static void forecast_write(struct writer *writer, const struct forecast *forecast)
{
    write_saturated(writer, forecast->s * 0x1p20, 3);
    write_saturated(writer, forecast->code_rate * 250, 1);
    write_saturated(writer, forecast->psnr_db * 100, 2);
}

static void forecast_read(struct reader *reader, struct forecast *forecast)
{
    forecast->s = (double)read_be(reader, 3) * 0x1p-20;
    forecast->code_rate = (double)read_be(reader, 1) / 250;
    forecast->psnr_db = (double)read_be(reader, 2) / 100;
}

static void body_write(struct writer *writer, const struct stream_header *header)
{
    uint8_t *field = field_begin(writer, FIELD_SESSION);
    session_write(writer, header);
    field_end(writer, field);
    field = field_begin(writer, FIELD_FORMAT);
    format_write(writer, header);
    field_end(writer, field);
    if (header->codec_header.size) {
        field = field_begin(writer, FIELD_CODEC_HEADER);
        write_bytes(writer, header->codec_header.bytes, header->codec_header.size);
        field_end(writer, field);
    }
    if (header->forecast.code_rate > 0) {
        field = field_begin(writer, FIELD_FORECAST);
        forecast_write(writer, &header->forecast);
        field_end(writer, field);
    }
    if (header->most_latency_ms) {
        field = field_begin(writer, FIELD_LATENCY);
        write_be(writer, header->least_latency_ms, 2);
        write_be(writer, header->most_latency_ms, 2);
        field_end(writer, field);
    }
    if (header->outside_ms) {
        field = field_begin(writer, FIELD_OUTSIDE);
        write_be(writer, header->outside_ms, 2);
        field_end(writer, field);
    }
    if (header->returning) {
        field = field_begin(writer, FIELD_RETURNING);
        write_be(writer, header->returning, 1);
        field_end(writer, field);
    }
    if (header->echoes) {
        field = field_begin(writer, FIELD_ECHOES);
        for (unsigned i = 0; i < header->echoes; i++)
            write_be(writer, header->echo[i], 8);
        field_end(writer, field);
    }
}

static int body_read(struct reader *reader, struct stream_header *header)
{
    *header = (struct stream_header){.codec = &traits_unknown};
    struct reader value;
    for (unsigned type; (type = field_next(reader, &value));) {
        if (type == FIELD_SESSION) {
            session_read(&value, header);
        } else if (type == FIELD_FORMAT) {
            format_read(&value, header);
        } else if (type == FIELD_CODEC_HEADER) {
            if (value.left > sizeof header->codec_header.bytes)
                return -EBADMSG;
            header->codec_header.size = value.left;
            memcpy(header->codec_header.bytes, value.at, value.left);
        } else if (type == FIELD_FORECAST) {
            forecast_read(&value, &header->forecast);
        } else if (type == FIELD_LATENCY) {
            header->least_latency_ms = (uint32_t)read_be(&value, 2);
            header->most_latency_ms = (uint32_t)read_be(&value, 2);
        } else if (type == FIELD_OUTSIDE) {
            header->outside_ms = (uint16_t)read_be(&value, 2);
        } else if (type == FIELD_RETURNING) {
            header->returning = (uint8_t)read_be(&value, 1);
        } else if (type == FIELD_ECHOES) {
            while (value.left >= 8 && header->echoes < STREAM_MAX_ECHOES)
                header->echo[header->echoes++] = read_be(&value, 8);
        }
        if (value.failed)
            return -EBADMSG;
    }
    if (reader->failed || !header->latency_ms || header->latency_ms > STREAM_MAX_LATENCY_MS ||
        header->least_latency_ms > header->most_latency_ms ||
        header->most_latency_ms > STREAM_MAX_LATENCY_MS || !video_format_valid(&header->format))
        return -EBADMSG;
    return 0;
}

size_t stream_header_write(const struct stream_header *header, const struct packet_head *head,
                           const struct session_keys *keys, uint8_t out[PACKET_MAX_BYTES])
{
    struct writer writer = {out, PACKET_MAX_BYTES / 2 - 2 * SEAL_BYTES, false};
    struct packet_head own = *head;
    own.count = head->path;
    packet_head_write(&writer, &own);
    write_bytes(&writer, MAGIC, MAGIC_BYTES);
    write_bytes(&writer, keys->salt, WIRE_SALT_BYTES);
    write_be(&writer, head->counter >> 16, 4);
    body_write(&writer, header);
    while (!writer.failed && writer.at - out + SEAL_BYTES < header->padded_bytes)
        write_be(&writer, 0, 1);
    assert(!writer.failed);

    uint8_t nonce[NONCE_BYTES] = {0}, *body = out + CLEAR_BYTES;
    size_t body_bytes = (size_t)(writer.at - body);
    store_be(nonce + 4, head->counter, 8);
    crypto_aead_chacha20poly1305_ietf_encrypt(body, NULL, body, body_bytes, out, CLEAR_BYTES, NULL,
                                              nonce, keys->header);
    return CLEAR_BYTES + body_bytes + SEAL_BYTES;
}

unsigned stream_header_likeness(const uint8_t *bytes, size_t size)
{
    if (size < CLEAR_BYTES + SEAL_BYTES || size > PACKET_MAX_BYTES)
        return 0;
    unsigned alike = (bytes[0] == 0x80) + (bytes[1] == WIRE_PAYLOAD_TYPE) +
                     ((bytes[12] & 15) == PACKET_STREAM_HEADER) +
                     ((bytes[13] & 15) < WIRE_MAX_PATHS);
    for (unsigned i = 0; i < MAGIC_BYTES; i++)
        alike += bytes[PACKET_HEAD_BYTES + i] == (uint8_t)MAGIC[i];
    return alike;
}

int stream_header_read(const uint8_t *bytes, size_t size, const uint8_t shared[WIRE_KEY_BYTES],
                       struct session_keys *keys, struct packet_head *head,
                       struct stream_header *header)
{
    if (stream_header_likeness(bytes, size) < STREAM_HEADER_FIXED_BYTES)
        return -EBADMSG;
    int status = packet_head_read(bytes, size, head);
    if (status < 0)
        return status;
    head->counter |= load_be(bytes + SALT_OFFSET + WIRE_SALT_BYTES, 4) << 16;
    head->path = head->count;
    head->count = 0;
    struct session_keys own;
    keys_derive(keys, shared, bytes + SALT_OFFSET);
    keys_for_path(&own, keys, head->path);

    uint8_t nonce[NONCE_BYTES] = {0}, body[PACKET_MAX_BYTES];
    store_be(nonce + 4, head->counter, 8);
    if (crypto_aead_chacha20poly1305_ietf_decrypt(body, NULL, NULL, bytes + CLEAR_BYTES,
                                                  size - CLEAR_BYTES, bytes, CLEAR_BYTES, nonce,
                                                  own.header) != 0)
        return -EACCES;
    return body_read(&(struct reader){body, size - CLEAR_BYTES - SEAL_BYTES, false}, header);
}
