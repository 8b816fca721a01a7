#include "common/wire/report.h"

#include "common/base/util.h"
#include "common/wire/fields.h"

#include <assert.h>
#include <errno.h>
#include <math.h>
#include <sodium.h>
#include <stdalign.h>

#define RECEIVER_REPORT 0x81c90007 /* one block; RFC 3550 section 6.4.2 */
#define APPLICATION 0x80cc         /* section 6.7 */
#define NAME 0x55455043            /* "UEPC" */
#define RECEIVER_REPORT_BYTES 32
#define ID_BYTES 8
#define FRAME_NUMBER_BYTES 5
#define TRAILER_BYTES (ID_BYTES + WIRE_TAG_BYTES)
#define MIN_BYTES (RECEIVER_REPORT_BYTES + 12 + SEAL_TAG_BYTES + 4 + TRAILER_BYTES)
#define TIME_UNIT_NS (100 * NS_PER_US)

#define REPORT_SHARE 0.025
#define FASTEST_NS (20 * NS_PER_MS)
#define SLOWEST_NS (250 * NS_PER_MS)

enum field { FIELD_MEASURES = 1, FIELD_ACKS, FIELD_BROKEN, FIELD_HELD, FIELD_PACE, FIELD_ECN };
enum flag {
    FLAG_WANTS_PROOF = 1,
    FLAG_NOT_CHOSEN = 2,
    FLAG_ELASTIC = 4,
    FLAG_HOLDS = 8,
    FLAG_RECORDS = 16,
    FLAG_KNOWS_CODEC = 32,
    FLAG_ENLARGES = 64
};

static uint32_t ssrc_of(uint64_t receiver)
{
    return (uint32_t)(receiver >> 32);
}

int64_t report_interval_for(double arrival_bps, unsigned report_bytes)
{
    double ns =
        8.0 * NS_PER_S * (report_bytes + IP_UDP_BYTES) / (REPORT_SHARE * MAX(arrival_bps, 1));
    return (int64_t)CLAMP(ns, FASTEST_NS, SLOWEST_NS);
}

srtp_t report_context_new(const struct session_keys *keys, uint64_t receiver)
{
    return seal_context_new(keys, "uepc-rep", receiver, ssrc_of(receiver));
}

static void write_time(struct writer *writer, int64_t ns)
{
    write_saturated(writer, (double)ns / TIME_UNIT_NS, 2);
}

static int64_t read_time(struct reader *reader)
{
    return (int64_t)read_be(reader, 2) * TIME_UNIT_NS;
}

static void measures_write(struct writer *writer, const struct report *report)
{
    write_be(writer,
             report->wants_proof * FLAG_WANTS_PROOF | report->not_chosen * FLAG_NOT_CHOSEN |
                 report->elastic * FLAG_ELASTIC | report->offer.holds * FLAG_HOLDS |
                 report->offer.records * FLAG_RECORDS | report->knows_codec * FLAG_KNOWS_CODEC |
                 report->enlarges * FLAG_ENLARGES,
             1);
    write_saturated(writer, report->channel.loss * 0x1p16, 2);
    write_saturated(writer, report->channel.burst * 0x1p8, 2);
    write_saturated(writer, report->channel.ser * 0x1p24, 3);
    write_saturated(writer, report->channel.samples, 2);
    write_time(writer, report->held_ns);
    write_be(writer, report->arrival_us, 4);
    write_be(writer, report->bytes, 4);
    write_be(writer, report->packets, 4);
    write_saturated(writer, report->arrival_bps / 100, 3);
    write_time(writer, report->queue_ns);
    write_time(writer, report->spread_ns);
    write_time(writer, report->reorder_ns);
    write_time(writer, report->decode_ns);
    if (!report->elastic)
        return;

    write_time(writer, report->quicker_ns);
    write_saturated(writer, (double)report->latency_ns / NS_PER_MS, 2);
}

static void measures_read(struct reader *reader, struct report *report)
{
    uint64_t flags = read_be(reader, 1);
    report->wants_proof = flags & FLAG_WANTS_PROOF;
    report->not_chosen = flags & FLAG_NOT_CHOSEN;
    report->knows_codec = flags & FLAG_KNOWS_CODEC;
    report->offer.holds = flags & FLAG_HOLDS;
    report->enlarges = flags & FLAG_ENLARGES;
    report->offer.records = flags & FLAG_RECORDS;
    report->channel.loss = (double)read_be(reader, 2) * 0x1p-16;
    report->channel.burst = (double)read_be(reader, 2) * 0x1p-8;
    report->channel.ser = (double)read_be(reader, 3) * 0x1p-24;
    report->channel.samples = (double)read_be(reader, 2);
    report->held_ns = read_time(reader);
    report->arrival_us = (uint32_t)read_be(reader, 4);
    report->bytes = (uint32_t)read_be(reader, 4);
    report->packets = (uint32_t)read_be(reader, 4);
    report->arrival_bps = (double)read_be(reader, 3) * 100;
    report->queue_ns = read_time(reader);
    report->spread_ns = read_time(reader);
    report->reorder_ns = read_time(reader);
    report->decode_ns = read_time(reader);
    if (!(report->elastic = flags & FLAG_ELASTIC))
        return;

    report->quicker_ns = read_time(reader);
    report->latency_ns = (int64_t)read_be(reader, 2) * NS_PER_MS;
}

static void receiver_report_write(struct writer *writer, const struct report *report, uint32_t ssrc)
{
    write_be(writer, RECEIVER_REPORT, 4);
    write_be(writer, ssrc_of(report->receiver), 4);
    write_be(writer, ssrc, 4);
    write_be(writer, report->fraction_lost, 1);
    write_be(writer, MIN(report->packets_lost, 0x7fffffu), 3);
    write_be(writer, report->highest, 4);
    write_be(writer, report->jitter_ticks, 4);
    write_be(writer, 0, 8); /* there are no sender reports to echo */
}

static bool receiver_report_read(struct reader *reader, struct report *report)
{
    bool known = read_be(reader, 4) == RECEIVER_REPORT;
    read_bytes(reader, 8);
    report->fraction_lost = (uint8_t)read_be(reader, 1);
    report->packets_lost = (uint32_t)read_be(reader, 3);
    report->highest = (uint32_t)read_be(reader, 4);
    report->jitter_ticks = (uint32_t)read_be(reader, 4);
    read_bytes(reader, 8);
    return known;
}

static void application_write(struct writer *writer, const struct report *report)
{
    uint8_t *start = writer->at;
    write_be(writer, (uint32_t)APPLICATION << 16, 4);
    write_be(writer, ssrc_of(report->receiver), 4);
    write_be(writer, NAME, 4);
    uint8_t *field = field_begin(writer, FIELD_MEASURES);
    measures_write(writer, report);
    field_end(writer, field);
    if (report->wants_key) {
        field = field_begin(writer, FIELD_BROKEN);
        write_be(writer, report->broken_frame, FRAME_NUMBER_BYTES);
        field_end(writer, field);
    }
    if (report->held.exists) {
        field = field_begin(writer, FIELD_HELD);
        write_be(writer, report->held.number, FRAME_NUMBER_BYTES);
        write_be(writer, report->held.digest, 4);
        field_end(writer, field);
    }
    if (report->offer.most_bytes) {
        field = field_begin(writer, FIELD_PACE);
        write_saturated(writer, report->offer.most_bytes, 3);
        write_be(writer, report->offer.reduction, 1);
        field_end(writer, field);
    }
    if (report->ecn.exist) {
        field = field_begin(writer, FIELD_ECN);
        write_be(writer, report->ecn.ect_0, 2);
        write_be(writer, report->ecn.ce, 2);
        write_be(writer, report->ecn.ect_1, 1);
        field_end(writer, field);
    }
    if (report->acks) {
        field = field_begin(writer, FIELD_ACKS);
        write_be(writer, report->acks, 2);
        write_bytes(writer, report->ack, DIV_CEIL(report->acks, 8));
        field_end(writer, field);
    }
    write_be(writer, 0, (unsigned)(start - writer->at) & 3);
    store_be(start + 2, (uint64_t)(writer->at - start) / 4 - 1, 2);
}

static bool application_read(struct reader *packet, struct report *report)
{
    bool known = read_be(packet, 2) == APPLICATION, measured = false;
    size_t size = 4 * read_be(packet, 2);
    struct reader reader = {read_bytes(packet, size), size, false}, value;
    if (!known || packet->failed || (read_be(&reader, 8) & UINT32_MAX) != NAME)
        return false;
    for (unsigned type; (type = field_next(&reader, &value));) {
        if (type == FIELD_MEASURES) {
            measures_read(&value, report);
            measured = true;
        } else if (type == FIELD_BROKEN) {
            report->wants_key = true;
            report->broken_frame = read_be(&value, FRAME_NUMBER_BYTES);
        } else if (type == FIELD_HELD) {
            report->held.exists = true;
            report->held.number = read_be(&value, FRAME_NUMBER_BYTES);
            report->held.digest = (uint32_t)read_be(&value, 4);
        } else if (type == FIELD_PACE) {
            report->offer.most_bytes = (uint32_t)read_be(&value, 3);
            report->offer.reduction = (unsigned)read_be(&value, 1) % 4;
        } else if (type == FIELD_ECN) {
            report->ecn.exist = true;
            report->ecn.ect_0 = (uint16_t)read_be(&value, 2);
            report->ecn.ce = (uint16_t)read_be(&value, 2);
            report->ecn.ect_1 = (uint8_t)read_be(&value, 1);
        } else if (type == FIELD_ACKS) {
            unsigned acks = (unsigned)read_be(&value, 2);
            report->acks = MIN(acks, REPORT_MAX_ACKS);
            const uint8_t *bits = read_bytes(&value, DIV_CEIL(report->acks, 8));
            if (bits)
                memcpy(report->ack, bits, DIV_CEIL(report->acks, 8));
        }
        if (value.failed)
            return false;
    }
    return measured && !reader.failed;
}

size_t report_write(const struct report *report, const struct session_keys *keys, srtp_t srtp,
                    uint8_t out[REPORT_MAX_BYTES])
{
    alignas(uint32_t) uint8_t bytes[REPORT_MAX_BYTES];
    struct writer writer = {bytes, sizeof bytes / 2, false};
    receiver_report_write(&writer, report, keys->ssrc);
    application_write(&writer, report);
    assert(!writer.failed);

    int length = (int)(writer.at - bytes);
    if (srtp_protect_rtcp(srtp, bytes, &length) != srtp_err_status_ok)
        return 0;
    memcpy(out, bytes, (size_t)length);
    store_be(out + length, report->receiver, ID_BYTES);
    crypto_shorthash(out + length + ID_BYTES, out, (size_t)length + ID_BYTES, keys->report);
    return (size_t)length + TRAILER_BYTES;
}

bool report_resembles(const uint8_t *bytes, size_t size)
{
    if (size < MIN_BYTES || size > REPORT_MAX_BYTES)
        return false;
    unsigned alike = 0;
    for (unsigned i = 0; i < 4; i++)
        alike += bytes[i] == (uint8_t)(RECEIVER_REPORT >> (24 - 8 * i));
    return alike >= 2;
}

int report_verify(const uint8_t *bytes, size_t size, const struct session_keys *keys,
                  uint64_t *receiver)
{
    if (size < MIN_BYTES || size > REPORT_MAX_BYTES || load_be(bytes, 4) != RECEIVER_REPORT)
        return -EBADMSG;
    uint8_t tag[WIRE_TAG_BYTES];
    crypto_shorthash(tag, bytes, size - sizeof tag, keys->report);
    if (sodium_memcmp(tag, bytes + size - sizeof tag, sizeof tag) != 0)
        return -EACCES;
    *receiver = load_be(bytes + size - TRAILER_BYTES, ID_BYTES);
    return 0;
}

int report_read(const uint8_t *bytes, size_t size, srtp_t srtp, struct report *report)
{
    alignas(uint32_t) uint8_t plain[REPORT_MAX_BYTES];
    int length = (int)(size - TRAILER_BYTES);
    /* libsrtp reads the SRTCP index as an aligned word. */
    if (length % 4)
        return -EBADMSG;
    memcpy(plain, bytes, (size_t)length);
    srtp_err_status_t status = srtp_unprotect_rtcp(srtp, plain, &length);
    if (status == srtp_err_status_replay_fail || status == srtp_err_status_replay_old)
        return -EALREADY;
    if (status != srtp_err_status_ok)
        return -EBADMSG;

    struct reader reader = {plain, (size_t)length, false};
    *report = (struct report){.receiver = load_be(bytes + size - TRAILER_BYTES, ID_BYTES)};
    report->index = (uint32_t)load_be(bytes + size - TRAILER_BYTES - 4, 4) & INT32_MAX;
    return receiver_report_read(&reader, report) && application_read(&reader, report) ? 0
                                                                                      : -EBADMSG;
}
