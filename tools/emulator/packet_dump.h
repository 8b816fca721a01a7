/* Records UDP datagrams as a pcap file, between two made-up loopback addresses. */
#pragma once

#include <stdint.h>
#include <stdio.h>

/* NULL, with errno set, on failure. Close it with fclose. */
FILE *packet_dump_create(const char *path);

void packet_dump_add(FILE *file, int64_t time_ns, unsigned from_port, unsigned to_port,
                     const uint8_t *bytes, size_t size);
