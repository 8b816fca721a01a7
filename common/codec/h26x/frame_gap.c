/* The sections that are cited are those of H.264. */
#include "common/codec/h26x/frame_gap.h"

#include "common/base/util.h"

#define HEAD_BYTES 32 /* holds all the fields that are read of a unit */
#define MAX_GOLOMB_ZEROS 16
#define MAX_NUMBER_BITS 16
#define MAX_SEQUENCE_ID 31
#define MAX_SIDE_MACROBLOCKS 1055 /* at the highest level */
#define ORDER_FROM_NUMBER 2       /* pic_order_cnt_type */
#define CHROMA_444_IDC 3
/* The stand-in has a picture set of its own, with the identifier least likely to be in use. */
#define OWN_SET_ID 255
#define PICTURE_SET_HEADER 0x68
#define REFERENCE_SLICE_HEADER 0x41

struct bits {
    uint8_t bytes[HEAD_BYTES];
    unsigned at;
};

/* Zeros follow the end. */
static unsigned get_bits(struct bits *bits, unsigned count)
{
    unsigned value = 0;
    for (; count--; bits->at++)
        value = value << 1 |
                (bits->at < 8 * HEAD_BYTES && bits->bytes[bits->at / 8] & 0x80 >> bits->at % 8);
    return value;
}

static unsigned get_golomb(struct bits *bits)
{
    unsigned zeros = 0;
    while (zeros < MAX_GOLOMB_ZEROS && !get_bits(bits, 1))
        zeros++;
    return (1u << zeros) - 1 + get_bits(bits, zeros);
}

static void put_bits(struct bits *bits, unsigned value, unsigned count)
{
    for (; count--; bits->at++)
        bits->bytes[bits->at / 8] |= (uint8_t)((value >> count & 1) << (7 - bits->at % 8));
}

static void put_golomb(struct bits *bits, unsigned value)
{
    unsigned zeros = 31 - (unsigned)__builtin_clz(value + 1);
    put_bits(bits, 0, zeros);
    put_bits(bits, value + 1, zeros + 1);
}

/* Section 7.3.2.1.1. Streams with scaling matrices, separate planes or fields are left alone. */
static void read_sequence_set(struct frame_gap *gap, struct bits *bits)
{
    enum { BASELINE = 66, MAIN = 77, EXTENDED = 88 };
    unsigned profile = get_bits(bits, 8);
    get_bits(bits, 16); /* the constraints and the level */
    gap->number_bits = 0;
    gap->sequence_id = get_golomb(bits);
    if (profile != BASELINE && profile != MAIN && profile != EXTENDED) {
        if (get_golomb(bits) == CHROMA_444_IDC && get_bits(bits, 1))
            return;
        get_golomb(bits); /* the two bit depths, and the flag of lossless coding */
        get_golomb(bits);
        get_bits(bits, 1);
        if (get_bits(bits, 1))
            return;
    }
    unsigned number_bits = get_golomb(bits) + 4;
    if (get_golomb(bits) != ORDER_FROM_NUMBER)
        return;
    get_golomb(bits); /* the number of references, and whether gaps are allowed */
    get_bits(bits, 1);
    unsigned width = get_golomb(bits) + 1, height = get_golomb(bits) + 1;
    if (get_bits(bits, 1) && number_bits <= MAX_NUMBER_BITS &&
        gap->sequence_id <= MAX_SEQUENCE_ID && MAX(width, height) <= MAX_SIDE_MACROBLOCKS) {
        gap->number_bits = number_bits;
        gap->macroblocks = width * height;
    }
}

/* Ends a unit, and writes it with its start code and escapes. */
static void write_unit(struct writer *writer, struct bits *bits)
{
    put_bits(bits, 1, 1);
    write_be(writer, 1, 3);
    for (unsigned i = 0, zeros = 0; i < DIV_CEIL(bits->at, 8); i++) {
        if (zeros == 2 && bits->bytes[i] <= 3) {
            write_be(writer, 3, 1);
            zeros = 0;
        }
        write_be(writer, bits->bytes[i], 1);
        zeros = bits->bytes[i] ? 0 : zeros + 1;
    }
}

/* A picture set (section 7.3.2.2), and a P slice (7.3.3) that skips every macroblock. */
static void write_stand_in(const struct frame_gap *gap, struct writer *writer)
{
    struct bits set = {{PICTURE_SET_HEADER}, 8}, slice = {{REFERENCE_SLICE_HEADER}, 8};
    put_golomb(&set, OWN_SET_ID);
    put_golomb(&set, gap->sequence_id);
    put_bits(&set, 0, 2); /* CAVLC, and no order count for fields */
    put_bits(&set, 7, 3); /* one slice group, and one reference in each list */
    put_bits(&set, 0, 3); /* no weights */
    put_bits(&set, 7, 3); /* three quantiser offsets of 0 */
    put_bits(&set, 0, 3); /* no optional fields in slices */
    write_unit(writer, &set);

    put_golomb(&slice, 0); /* the first macroblock */
    put_golomb(&slice, 0); /* the type P */
    put_golomb(&slice, OWN_SET_ID);
    put_bits(&slice, 0, gap->number_bits);
    put_bits(&slice, 0, 3); /* the usual references, in the usual order, marked as usual */
    put_golomb(&slice, 0);  /* the quantiser's offset */
    put_golomb(&slice, gap->macroblocks);
    write_unit(writer, &slice);
}

size_t frame_gap_bridge(struct frame_gap *gap, const struct nal_syntax *syntax,
                        const uint8_t *bytes, size_t size, uint8_t out[FRAME_GAP_MAX_BYTES])
{
    struct reader reader = {bytes, size, false};
    for (struct nal nal; nal_next(syntax, &reader, &nal);) {
        struct bits bits = {.at = 8};
        nal_unescape(&nal, bits.bytes, sizeof bits.bytes);
        if (nal.type == syntax->sequence_set)
            read_sequence_set(gap, &bits);
        if (!nal_is(&nal, syntax->slices))
            continue;
        /* The first macroblock, the type and the picture set come before frame_num. */
        for (unsigned i = 0; i < 3; i++)
            get_golomb(&bits);
        unsigned previous = gap->number;
        gap->number = get_bits(&bits, gap->number_bits);
        struct writer writer = {out, FRAME_GAP_MAX_BYTES, false};
        if (gap->number && gap->number < previous)
            write_stand_in(gap, &writer);
        return writer.failed ? 0 : FRAME_GAP_MAX_BYTES - writer.left;
    }
    return 0;
}
