#include "tools/emulator/packet_dump.h"

#include "common/base/bytes.h"
#include "common/base/util.h"

#define MAGIC_NANOSECONDS 0xa1b23c4d
#define LINK_RAW_IP 101
#define LOOPBACK 0x7f000001

FILE *packet_dump_create(const char *path)
{
    uint8_t header[24] = {0};
    store_be(header, MAGIC_NANOSECONDS, 4);
    store_be(header + 4, 2 << 16 | 4, 4);
    store_be(header + 16, UINT16_MAX, 4);
    store_be(header + 20, LINK_RAW_IP, 4);
    FILE *file = fopen(path, "we");
    if (file)
        fwrite(header, sizeof header, 1, file);
    return file;
}

void packet_dump_add(FILE *file, int64_t time_ns, unsigned from_port, unsigned to_port,
                     const uint8_t *bytes, size_t size)
{
    uint8_t header[16 + 28];
    struct writer writer = {header, sizeof header, false};
    write_be(&writer, (uint64_t)(time_ns / NS_PER_S), 4);
    write_be(&writer, (uint64_t)(time_ns % NS_PER_S), 4);
    write_be(&writer, size + 28, 4);
    write_be(&writer, size + 28, 4);

    /* IPv4 with a TTL of 64, then UDP; neither has a checksum. */
    write_be(&writer, 0x4500, 2);
    write_be(&writer, size + 28, 2);
    write_be(&writer, 0x40110000, 8);
    write_be(&writer, LOOPBACK, 4);
    write_be(&writer, LOOPBACK, 4);
    write_be(&writer, from_port, 2);
    write_be(&writer, to_port, 2);
    write_be(&writer, (size + 8) << 16, 4);
    fwrite(header, sizeof header, 1, file);
    fwrite(bytes, size, 1, file);
}
