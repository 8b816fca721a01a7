/* H.264 and H.265 in RTP (RFC 6184 and RFC 7798). */
#pragma once

#include "common/codec/codec.h"
#include "common/codec/h26x/nal.h"

void h26x_packetise(const struct coded_frame *frame, const struct rtp_payloads *out);

/* Lists a key frame's parameter sets of these types after `label`, if it has any. */
void h26x_describe_sets(const struct coded_frame *key, uint64_t types, const char *label,
                        FILE *out);
