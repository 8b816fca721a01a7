/* H.264 in RTP (RFC 6184). */
#pragma once

#include "common/codec/codec.h"

void h264_packetise(const struct coded_frame *frame, const struct rtp_payloads *out);
void h264_describe(const struct coded_frame *frame, unsigned payload_type, FILE *out);
