/* JPEG 2000 in RTP (RFC 5371). */
#pragma once

#include "common/codec/codec.h"

void j2k_packetise(const struct coded_frame *frame, const struct rtp_payloads *out);
void j2k_describe(const struct coded_frame *key, unsigned payload_type, FILE *out);
