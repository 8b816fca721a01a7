#include "common/wire/keys.h"

#include "common/base/bytes.h"

#include <errno.h>
#include <sodium.h>
#include <srtp2/srtp.h>

int wire_init(void)
{
    /* Both libraries keep process-wide state, and libsrtp refuses to be started twice. */
    static bool started;
    started = started || (sodium_init() >= 0 && srtp_init() == srtp_err_status_ok);
    return started ? 0 : -EIO;
}

void keys_expand(const uint8_t key[WIRE_KEY_BYTES], const char *purpose, uint64_t index,
                 uint8_t *out, size_t size)
{
    crypto_kdf_derive_from_key(out, size, index, purpose, key);
}

static void expand_root(struct session_keys *keys)
{
    keys_expand(keys->root, "uepc-hdr", 0, keys->header, sizeof keys->header);
    keys_expand(keys->root, "uepc-tag", 0, keys->packet, sizeof keys->packet);
    keys_expand(keys->root, "uepc-tag", 1, keys->guard, sizeof keys->guard);
    keys_expand(keys->root, "uepc-tag", 2, keys->report, sizeof keys->report);
}

void keys_derive(struct session_keys *keys, const uint8_t shared[WIRE_KEY_BYTES],
                 const uint8_t salt[WIRE_SALT_BYTES])
{
    memmove(keys->salt, salt, WIRE_SALT_BYTES);
    keys->ssrc = (uint32_t)load_be(salt, 4);
    crypto_generichash(keys->root, sizeof keys->root, salt, WIRE_SALT_BYTES, shared,
                       WIRE_KEY_BYTES);
    expand_root(keys);
}

void keys_for_path(struct session_keys *keys, const struct session_keys *session, unsigned path)
{
    *keys = *session;
    if (!path)
        return;
    keys->ssrc += path;
    keys_expand(session->root, "uepc-way", path, keys->root, sizeof keys->root);
    expand_root(keys);
}
