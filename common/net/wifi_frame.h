/* A datagram in a broadcast 802.11 data frame, behind a radiotap header (radiotap.org). */
#pragma once

#include "common/net/path_spec.h"

#include <stddef.h>
#include <stdint.h>

#define WIFI_ADDRESS_BYTES 6
#define WIFI_HEAD_BYTES (13 + 24) /* of a frame that we send */
#define WIFI_AIR_BYTES 28         /* that a frame adds on the air: its header and checksum */

/* The transmitter's address names the link and the direction, so that a filter can pick it out. */
void wifi_address(uint32_t link, bool from_sender, uint8_t out[WIFI_ADDRESS_BYTES]);

void wifi_head_write(const uint8_t address[WIFI_ADDRESS_BYTES], struct wifi_rate rate,
                     unsigned sequence, uint8_t out[WIFI_HEAD_BYTES]);

struct wifi_frame {
    const uint8_t *address, *bytes; /* they point into what was captured */
    size_t size;
    bool damaged;
    int signal_dbm; /* 0 if the card does not say */
};

/* Returns 0, or -EBADMSG for anything but a data frame with a payload. */
int wifi_frame_read(struct wifi_frame *frame, const uint8_t *captured, size_t size);

/* Returns the rate at which a card sends packets one after another, on a channel of its own. */
double wifi_rate_bps(struct wifi_rate rate);
