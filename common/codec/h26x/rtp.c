#include "common/codec/h26x/rtp.h"

#include "common/base/util.h"

#include <sodium.h>

#define LISTED_BYTES 640 /* of sets in one list, so that three lists fit in a description */
#define LISTING_BYTES 3  /* the most that a comma and padding add to each */

static void send_nal(const struct nal_syntax *syntax, const struct rtp_payloads *out,
                     const struct nal *nal, bool last)
{
    if (nal->size <= out->max_bytes) {
        out->emit(out->context, last, NULL, 0, nal->bytes, nal->size);
        return;
    }
    size_t header = syntax->header_bytes;
    uint8_t head[3] = {nal_retype(syntax, nal->bytes[0], syntax->fragment), nal->bytes[1]};
    for (size_t offset = header, size; offset < nal->size; offset += size) {
        size = MIN(nal->size - offset, out->max_bytes - header - 1);
        bool end = offset + size == nal->size;
        head[header] = (uint8_t)((offset == header) << 7 | end << 6 | nal->type);
        out->emit(out->context, last && end, head, header + 1, nal->bytes + offset, size);
    }
}

void h26x_packetise(const struct coded_frame *frame, const struct rtp_payloads *out)
{
    struct reader reader = {frame->bytes, frame->size, false};
    const struct nal_syntax *syntax = frame->codec->syntax;
    struct nal nal, next;
    for (bool more = nal_next(syntax, &reader, &next); more;) {
        nal = next;
        more = nal_next(syntax, &reader, &next);
        send_nal(syntax, out, &nal, !more);
    }
}

void h26x_describe_sets(const struct coded_frame *key, uint64_t types, const char *label, FILE *out)
{
    const struct nal_syntax *syntax = key->codec->syntax;
    struct reader reader = {key->bytes, nal_head_bytes(syntax, key->bytes, key->size), false};
    size_t room = LISTED_BYTES;
    for (struct nal nal; nal_next(syntax, &reader, &nal);) {
        char text[sodium_base64_ENCODED_LEN(LISTED_BYTES, sodium_base64_VARIANT_ORIGINAL)];
        if (!nal_is(&nal, types) || nal.size + LISTING_BYTES > room)
            continue;
        fprintf(out, "%s%s", label,
                sodium_bin2base64(text, sizeof text, nal.bytes, nal.size,
                                  sodium_base64_VARIANT_ORIGINAL));
        room -= nal.size + LISTING_BYTES;
        label = ",";
    }
}
