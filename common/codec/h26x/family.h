/* What the tables of H.264 and H.265 share. */
#pragma once

#include "common/codec/h26x/decoder.h"
#include "common/codec/h26x/encoder.h"
#include "common/codec/h26x/rtp.h"

static inline size_t h26x_setup_bytes(const struct coded_frame *key)
{
    return nal_head_bytes(key->codec->syntax, key->bytes, key->size);
}

#define H26X_FAMILY                                                                                \
    .predictive = true, .bit_worth = 8, .check_encoder = h26x_encoder_check,                       \
    .unit_encoder_new = h26x_encoder_new, .decoder_new = h26x_decoder_new,                         \
    .packetise = h26x_packetise, .setup_bytes = h26x_setup_bytes
