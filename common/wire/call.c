#include "common/wire/call.h"

#include "common/base/bytes.h"
#include "common/base/util.h"

#include <errno.h>
#include <sodium.h>

/* It starts as no RTP or RTCP packet does. */
#define MAGIC "\0UEPC\0\0"
#define MAGIC_BYTES 7
#define TAG_BYTES 16
#define COOKIE_NS (5 * NS_PER_S) /* it lasts from one to two of these */
#define MAX_ADDRESS_BYTES 128

static void compute_tag(const uint8_t shared[WIRE_KEY_BYTES], const uint8_t *bytes,
                        uint8_t tag[TAG_BYTES])
{
    uint8_t key[WIRE_KEY_BYTES];
    keys_expand(shared, "uepc-cal", 0, key, sizeof key);
    crypto_generichash(tag, TAG_BYTES, bytes, CALL_BYTES - TAG_BYTES, key, sizeof key);
    sodium_memzero(key, sizeof key);
}

void call_write(const struct call *call, const uint8_t shared[WIRE_KEY_BYTES],
                uint8_t out[CALL_BYTES])
{
    struct writer writer = {out, CALL_BYTES, false};
    write_bytes(&writer, MAGIC, MAGIC_BYTES);
    write_be(&writer, call->offer, 1);
    write_be(&writer, call->caller, 8);
    write_be(&writer, call->cookie, 8);
    compute_tag(shared, out, writer.at);
}

bool call_resembles(const uint8_t *bytes, size_t size)
{
    return size == CALL_BYTES && !memcmp(bytes, MAGIC, MAGIC_BYTES);
}

int call_read(struct call *call, const uint8_t shared[WIRE_KEY_BYTES], const uint8_t *bytes,
              size_t size)
{
    uint8_t tag[TAG_BYTES];
    if (!call_resembles(bytes, size) || bytes[MAGIC_BYTES] > 1)
        return -EBADMSG;
    compute_tag(shared, bytes, tag);
    if (sodium_memcmp(tag, bytes + CALL_BYTES - TAG_BYTES, TAG_BYTES) != 0)
        return -EACCES;
    *call = (struct call){bytes[MAGIC_BYTES], load_be(bytes + 8, 8), load_be(bytes + 16, 8)};
    return 0;
}

static uint64_t cookie_for(const struct call_gate *gate, int64_t period, const char *address,
                           uint64_t caller)
{
    uint8_t message[24 + MAX_ADDRESS_BYTES], cookie[crypto_shorthash_BYTES];
    struct writer writer = {message, sizeof message, false};
    write_be(&writer, gate->admissions, 8);
    write_be(&writer, (uint64_t)period, 8);
    write_be(&writer, caller, 8);
    write_bytes(&writer, address, MIN(strlen(address), MAX_ADDRESS_BYTES));
    crypto_shorthash(cookie, message, sizeof message - writer.left, gate->secret);
    return load_be(cookie, sizeof cookie);
}

bool call_gate_check(const struct call_gate *gate, int64_t now_ns, const char *address,
                     struct call *call)
{
    uint64_t fresh = cookie_for(gate, now_ns / COOKIE_NS, address, call->caller);
    if (call->cookie == fresh ||
        call->cookie == cookie_for(gate, now_ns / COOKIE_NS - 1, address, call->caller))
        return true;
    *call = (struct call){true, call->caller, fresh};
    return false;
}
