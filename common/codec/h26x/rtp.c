#include "common/codec/h26x/rtp.h"

#include "common/base/util.h"
#include "common/codec/h26x/nal.h"

#include <sodium.h>

#define FRAGMENT_A 28
#define MAX_SET_BYTES 512

static void send_nal(const struct rtp_payloads *out, const struct nal *nal, bool last)
{
    if (nal->size <= out->max_bytes) {
        out->emit(out->context, last, NULL, 0, nal->bytes, nal->size);
        return;
    }
    for (size_t offset = 1, size; offset < nal->size; offset += size) {
        size = MIN(nal->size - offset, out->max_bytes - 2);
        bool end = offset + size == nal->size;
        uint8_t head[] = {(nal->bytes[0] & 0xe0) | FRAGMENT_A,
                          (uint8_t)((offset == 1) << 7 | end << 6 | nal->type)};
        out->emit(out->context, last && end, head, sizeof head, nal->bytes + offset, size);
    }
}

void h264_packetise(const struct coded_frame *frame, const struct rtp_payloads *out)
{
    struct reader reader = {frame->bytes, frame->size, false};
    struct nal nal, next;
    for (bool more = nal_next(&reader, &next); more;) {
        nal = next;
        more = nal_next(&reader, &next);
        send_nal(out, &nal, !more);
    }
}

/* RFC 6184 section 8.1 */
void h264_describe(const struct coded_frame *frame, unsigned payload_type, FILE *out)
{
    fprintf(out, "a=rtpmap:%u H264/90000\r\na=fmtp:%u packetization-mode=1", payload_type,
            payload_type);
    struct reader reader = {frame->bytes, nal_head_bytes(frame->bytes, frame->size), false};
    unsigned sets = 0;
    for (struct nal nal; sets < 4 && nal_next(&reader, &nal);) {
        char text[sodium_base64_ENCODED_LEN(MAX_SET_BYTES, sodium_base64_VARIANT_ORIGINAL)];
        if (nal.size > MAX_SET_BYTES ||
            !((nal.type == NAL_SPS && nal.size > 3) || (nal.type == NAL_PPS && sets)))
            continue;
        if (!sets)
            fprintf(out, ";profile-level-id=%06x;sprop-parameter-sets=",
                    (unsigned)load_be(nal.bytes + 1, 3));
        fprintf(out, "%s%s", sets++ ? "," : "",
                sodium_bin2base64(text, sizeof text, nal.bytes, nal.size,
                                  sodium_base64_VARIANT_ORIGINAL));
    }
    fprintf(out, "\r\n");
}
