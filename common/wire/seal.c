#include "common/wire/seal.h"

#include "common/base/util.h"
#include "common/uep/plan.h"
#include "common/wire/packet.h"

#include <errno.h>
#include <sodium.h>

/* Sequence numbers stay below 32768 under one key, so the rollover counter is always zero. */
#define EPOCH_FRAMES (32768 / PLAN_MAX_PIECES)
#define WHOLE_EPOCH_WINDOW 0x7fff

srtp_t seal_context_new(const struct session_keys *keys, const char *purpose, uint64_t index,
                        uint32_t ssrc)
{
    uint8_t key[WIRE_SRTP_KEY_BYTES];
    keys_expand(keys->root, purpose, index, key, sizeof key);
    srtp_policy_t policy = {
        .ssrc = {.type = ssrc_specific, .value = ssrc},
        .key = key,
        .window_size = WHOLE_EPOCH_WINDOW,
    };
    srtp_crypto_policy_set_aes_gcm_256_16_auth(&policy.rtp);
    srtp_crypto_policy_set_aes_gcm_256_16_auth(&policy.rtcp);

    srtp_t srtp = NULL;
    if (srtp_create(&srtp, &policy) != srtp_err_status_ok)
        srtp = NULL;
    sodium_memzero(key, sizeof key);
    return srtp;
}

void sealer_clear(struct sealer *sealer)
{
    for (size_t i = 0; i < COUNT_OF(sealer->slot); i++) {
        if (sealer->slot[i].srtp)
            srtp_dealloc(sealer->slot[i].srtp);
        sealer->slot[i].srtp = NULL;
    }
}

/* Writes the implied RTP header before `piece` and returns the context of its epoch. */
static srtp_t prepare(struct sealer *sealer, uint64_t frame, unsigned index, uint8_t *piece)
{
    struct writer writer = {piece - SEAL_HEADROOM_BYTES, SEAL_HEADROOM_BYTES, false};
    write_be(&writer, 0x8000 | WIRE_PAYLOAD_TYPE, 2);
    write_be(&writer, frame % EPOCH_FRAMES * PLAN_MAX_PIECES + index, 2);
    write_be(&writer, frame, 4);
    write_be(&writer, sealer->keys->ssrc, 4);

    uint64_t epoch = frame / EPOCH_FRAMES;
    srtp_t *srtp = &sealer->slot[epoch % 2].srtp;
    if (*srtp && sealer->slot[epoch % 2].epoch == epoch)
        return *srtp;
    if (*srtp)
        srtp_dealloc(*srtp);
    sealer->slot[epoch % 2].epoch = epoch;
    return *srtp = seal_context_new(sealer->keys, "uepc-rtp", epoch, sealer->keys->ssrc);
}

int seal_piece(struct sealer *sealer, uint64_t frame, unsigned index, uint8_t *piece, size_t size)
{
    srtp_t srtp = prepare(sealer, frame, index, piece);
    int length = (int)(SEAL_HEADROOM_BYTES + size - SEAL_TAG_BYTES);
    if (!srtp || srtp_protect(srtp, piece - SEAL_HEADROOM_BYTES, &length) != srtp_err_status_ok)
        return -EIO;
    return 0;
}

int open_piece(struct sealer *sealer, uint64_t frame, unsigned index, uint8_t *piece, size_t size)
{
    srtp_t srtp = prepare(sealer, frame, index, piece);
    int length = (int)(SEAL_HEADROOM_BYTES + size);
    if (!srtp || size < SEAL_TAG_BYTES ||
        srtp_unprotect(srtp, piece - SEAL_HEADROOM_BYTES, &length) != srtp_err_status_ok)
        return -EBADMSG;
    return 0;
}
