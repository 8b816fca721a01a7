#include "common/codec/h26x/h264.h"

#include "common/base/util.h"
#include "common/codec/h26x/family.h"

#include <libavcodec/codec_id.h>

enum { SLICE = 1, PARTITION_B = 3, PARTITION_C, IDR, SEI, SPS, PPS, DELIMITER };
enum { PREFIX = 14, LAST_OPENER = 18, FRAGMENT = 28 };

#define REFERENCE_BITS 0x60 /* nal_ref_idc, which parameter sets have too */

/* It is first in a picture set, and after the level in a sequence set. */
static unsigned set_id(const struct nal *set)
{
    uint8_t bytes[8];
    nal_unescape(set, bytes, sizeof bytes);
    return nal_golomb(bytes + (set->type == SPS ? 4 : 1));
}

/* first_mb_in_slice, the Exp-Golomb number that starts a slice's header (section 7.3.3). */
static int64_t slice_address(const struct nal *slice)
{
    enum { MAX_ZEROS = 17 }; /* no level has 2^18 macroblocks */
    if (slice->type == PARTITION_B || slice->type == PARTITION_C)
        return NAL_LATER_SLICE;
    uint8_t bytes[1 + 8];
    nal_unescape(slice, bytes, sizeof bytes);
    uint64_t bits = load_be(bytes + 1, 8);
    unsigned zeros = (unsigned)__builtin_clzll(bits | 1), length = 2 * MIN(zeros, MAX_ZEROS) + 1;
    if (8 * (slice->size - 1) < length)
        return -1;
    return zeros > MAX_ZEROS ? NAL_LATER_SLICE : (int64_t)(bits >> (64 - length)) - 1;
}

static bool is_needed(const struct nal *nal, const struct nal *sequence)
{
    (void)sequence;
    return nal->bytes[0] & REFERENCE_BITS;
}

static const struct nal_syntax syntax = {
    .header_bytes = 1,
    .type_mask = 31,
    .slices = NAL_RANGE(SLICE, IDR),
    .keys = NAL_BIT(IDR),
    .sets = NAL_RANGE(SPS, PPS),
    .openers = NAL_RANGE(SEI, DELIMITER) | NAL_RANGE(PREFIX, LAST_OPENER), /* section 7.4.1.2.3 */
    .library_recovers = true,
    .numbers_frames = true,
    .delimiter = DELIMITER,
    .message = SEI,
    .sequence_set = SPS,
    .fragment = FRAGMENT,
    .order_step = 2, /* one a field */
    .orientation_ending = 0x09,
    .to_annexb = "h264_mp4toannexb",
    .default_encoder = "libx264",
    .set_id = set_id,
    .slice_address = slice_address,
    .is_needed = is_needed,
};

/* RFC 6184 section 8.1 */
static void describe(const struct coded_frame *key, unsigned payload_type, FILE *out)
{
    fprintf(out, "a=rtpmap:%u H264/90000\r\na=fmtp:%u packetization-mode=1", payload_type,
            payload_type);
    struct reader reader = {key->bytes, h26x_setup_bytes(key), false};
    for (struct nal nal; nal_next(&syntax, &reader, &nal);) {
        if (nal.type == SPS && nal.size > 3) {
            fprintf(out, ";profile-level-id=%06x", (unsigned)load_be(nal.bytes + 1, 3));
            break;
        }
    }
    h26x_describe_sets(key, syntax.sets, ";sprop-parameter-sets=", out);
    fprintf(out, "\r\n");
}

const struct codec codec_h264 = {
    H26X_FAMILY,       .traits = &traits_h264, .av_id = AV_CODEC_ID_H264,
    .syntax = &syntax, .describe = describe,   .file_endings = {"h264", "264"},
};
