/* The keys of one session, all derived from the pre-shared key and the sender's salt. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#define WIRE_KEY_BYTES 32
#define WIRE_SALT_BYTES 16
#define WIRE_TAG_BYTES 8
#define WIRE_TAG_KEY_BYTES 16
#define WIRE_SRTP_KEY_BYTES 44 /* AES-256-GCM: a key and a salt */

#define WIRE_MAX_PATHS 8

struct session_keys {
    uint8_t salt[WIRE_SALT_BYTES];
    uint32_t ssrc;
    uint8_t root[WIRE_KEY_BYTES];
    uint8_t header[WIRE_KEY_BYTES];
    uint8_t packet[WIRE_TAG_KEY_BYTES];
    uint8_t guard[WIRE_TAG_KEY_BYTES];
    uint8_t report[WIRE_TAG_KEY_BYTES];
};

/* Starts libsodium and libsrtp. Call it before any other wire function and before a second thread
 * uses one; calling it again is harmless. Returns 0 or -EIO. */
int wire_init(void);

void keys_derive(struct session_keys *keys, const uint8_t shared[WIRE_KEY_BYTES],
                 const uint8_t salt[WIRE_SALT_BYTES]);

/* The keys of one path's packets and reports. Those of path 0 are the session's own. */
void keys_for_path(struct session_keys *keys, const struct session_keys *session, unsigned path);

/* Derives `size` bytes (16 to 64) for one `purpose` of exactly eight characters. */
void keys_expand(const uint8_t key[WIRE_KEY_BYTES], const char *purpose, uint64_t index,
                 uint8_t *out, size_t size);
