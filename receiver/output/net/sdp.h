/* The session description (RFC 8866) from which a player learns of an RTP output. */
#pragma once

#include "common/codec/codec.h"
#include "common/net/address.h"

#define SDP_PAYLOAD_TYPE 96
#define SDP_SOUND_PAYLOAD_TYPE 97
#define SDP_SOUND_PORT_OFFSET 2
#define SDP_MAX_BYTES 4096

/* `frame` is a key frame. */
void sdp_describe(const union address *to, const struct coded_frame *frame,
                  char out[SDP_MAX_BYTES]);

/* Replaces the file in one step. Returns 0 or a negative errno. */
int sdp_save(const char *path, const char *text);
