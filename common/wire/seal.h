/* Pieces as SRTP packets (RFC 7714, AES-256-GCM) whose RTP header is not sent. */
#pragma once

#include "common/wire/keys.h"

#include <srtp2/srtp.h>

#define SEAL_TAG_BYTES 16
/* Scratch that the caller leaves before and after a piece. The piece starts on a 4-byte boundary.
 */
#define SEAL_HEADROOM_BYTES 12
#define SEAL_TAILROOM_BYTES SRTP_MAX_TRAILER_LEN

/* One thread at a time. Zero it, then set `keys`, which must outlive it. */
struct sealer {
    const struct session_keys *keys;
    /* Frames in flight straddle at most one change of key. */
    struct {
        srtp_t srtp;
        uint64_t epoch;
    } slot[2];
};

void sealer_clear(struct sealer *sealer);

/* Encrypts in place; the last SEAL_TAG_BYTES of `size` become the tag. A frame's piece is sealed
 * once in a session. Returns 0 or -EIO. */
int seal_piece(struct sealer *sealer, uint64_t frame, unsigned index, uint8_t *piece, size_t size);

/* Returns 0, or -EBADMSG with `piece` spoilt. A piece opens once. */
int open_piece(struct sealer *sealer, uint64_t frame, unsigned index, uint8_t *piece, size_t size);

/* An SRTP and SRTCP context for one source, with a key derived for `purpose` and `index`. NULL if
 * libsrtp fails. */
srtp_t seal_context_new(const struct session_keys *keys, const char *purpose, uint64_t index,
                        uint32_t ssrc);
