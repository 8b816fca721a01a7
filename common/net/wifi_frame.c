#include "common/net/wifi_frame.h"

#include "common/base/bytes.h"
#include "common/base/util.h"

#include <errno.h>

/* Radiotap's fields, by their bit. All is little-endian, and aligned from the header's start. */
enum field {
    FIELD_FLAGS = 1,
    FIELD_SIGNAL = 5,
    FIELD_TX_FLAGS = 15,
    FIELD_MCS = 19,
    FIELD_MORE = 31
};
static const struct {
    uint8_t size, alignment;
} layout[FIELD_SIGNAL + 1] = {{8, 8}, {1, 1}, {1, 1}, {4, 2}, {2, 2}, {1, 1}};

#define FLAG_HAS_CHECKSUM 0x10
#define FLAG_BAD_CHECKSUM 0x40
#define TX_NO_ACK 0x08
#define MCS_KNOWN 0x07 /* the width, the index and the guard interval */
#define RADIOTAP_BYTES 13

#define DATA_FRAME 0x08
#define TO_DISTRIBUTION 0x01
#define MAC_HEAD_BYTES 24
#define TRANSMITTER_OFFSET 10
#define CHECKSUM_BYTES 4

static void write_le(struct writer *writer, uint32_t value, unsigned size)
{
    for (; size--; value >>= 8)
        write_be(writer, value & 255, 1);
}

static uint32_t read_le(struct reader *reader, unsigned size)
{
    uint32_t value = 0;
    for (unsigned i = 0; i < size; i++)
        value |= (uint32_t)read_be(reader, 1) << 8 * i;
    return value;
}

void wifi_address(uint32_t link, bool from_sender, uint8_t out[WIFI_ADDRESS_BYTES])
{
    out[0] = 0x56; /* one station's, and locally administered */
    out[1] = from_sender;
    store_be(out + 2, link, 4);
}

void wifi_head_write(const uint8_t address[WIFI_ADDRESS_BYTES], struct wifi_rate rate,
                     unsigned sequence, uint8_t out[WIFI_HEAD_BYTES])
{
    struct writer writer = {out, WIFI_HEAD_BYTES, false};
    write_le(&writer, 0, 2);
    write_le(&writer, RADIOTAP_BYTES, 2);
    write_le(&writer, 1u << FIELD_TX_FLAGS | 1u << FIELD_MCS, 4);
    write_le(&writer, TX_NO_ACK, 2);
    write_le(&writer, MCS_KNOWN | (rate.width_mhz == 40) << 8 | rate.mcs << 16, 3);

    write_le(&writer, DATA_FRAME | TO_DISTRIBUTION << 8, 4);
    write_be(&writer, UINT64_MAX, WIFI_ADDRESS_BYTES);
    write_bytes(&writer, address, WIFI_ADDRESS_BYTES);
    write_bytes(&writer, address, WIFI_ADDRESS_BYTES);
    write_le(&writer, sequence << 4, 2);
}

int wifi_frame_read(struct wifi_frame *frame, const uint8_t *captured, size_t size)
{
    struct reader reader = {captured, size, false};
    unsigned version = read_le(&reader, 2) & 255, flags = 0;
    size_t length = read_le(&reader, 2);
    if (version || length < 8 || length > size)
        return -EBADMSG;
    reader.left = length - 4;
    uint32_t present = read_le(&reader, 4);
    for (uint32_t word = present; word >> FIELD_MORE;)
        word = read_le(&reader, 4);

    *frame = (struct wifi_frame){0};
    for (unsigned field = 0; field < COUNT_OF(layout); field++) {
        if (!(present >> field & 1))
            continue;
        read_bytes(&reader, (size_t)(captured - reader.at) & (layout[field].alignment - 1u));
        const uint8_t *value = read_bytes(&reader, layout[field].size);
        flags = value && field == FIELD_FLAGS ? *value : flags;
        frame->signal_dbm =
            value && field == FIELD_SIGNAL ? *value - 2 * (*value & 128) : frame->signal_dbm;
    }
    size_t overhead = length + MAC_HEAD_BYTES + (flags & FLAG_HAS_CHECKSUM ? CHECKSUM_BYTES : 0);
    if (reader.failed || size <= overhead || captured[length] != DATA_FRAME)
        return -EBADMSG;
    frame->address = captured + length + TRANSMITTER_OFFSET;
    frame->bytes = captured + length + MAC_HEAD_BYTES;
    frame->size = size - overhead;
    frame->damaged = flags & FLAG_BAD_CHECKSUM;
    return 0;
}

/* Besides its bytes, each packet takes a preamble of 36 us, an interframe space of 34 us and a mean
 * back-off of 7.5 slots of 9 us. The rate is given for packets of half the usual size, because a
 * frame is cut into smaller ones on a lossy link. */
#define PACKET_OVERHEAD_S 137.5e-6
#define RATED_PACKET_BITS (8 * 600)

double wifi_rate_bps(struct wifi_rate rate)
{
    /* IEEE 802.11n with the long guard interval: a symbol lasts 4 us, and each of its subcarriers
     * carries this many data bits in each spatial stream. */
    static const double bits[] = {0.5, 1, 1.5, 2, 3, 4, 4.5, 5};
    unsigned streams = 1 + rate.mcs / 8, subcarriers = rate.width_mhz == 40 ? 108 : 52;
    double air_bps = streams * subcarriers * bits[rate.mcs % 8] / 4e-6;
    return RATED_PACKET_BITS / (RATED_PACKET_BITS / air_bps + PACKET_OVERHEAD_S);
}
