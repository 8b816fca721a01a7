/* The NAL units of an H.264 or H.265 byte stream (annex B of each). Needs no library. */
#pragma once

#include "common/base/bytes.h"

#define NAL_BIT(type) (UINT64_C(1) << (type))
#define NAL_RANGE(first, last) (2 * NAL_BIT(last) - NAL_BIT(first))

/* The address of a slice that is not its picture's first, where no more is known. */
#define NAL_LATER_SLICE INT64_MAX

struct nal {
    const uint8_t *bytes; /* from its header */
    size_t size;          /* at least the header's */
    unsigned type;
};

/* All in which the two standards differ. */
struct nal_syntax {
    unsigned header_bytes;
    unsigned type_shift, type_mask; /* in the first byte */
    uint64_t slices, keys, sets;    /* a bit for each type; sets are needed in the order of types */
    uint64_t openers;               /* the other types that belong to the picture after them */
    bool library_recovers; /* FFmpeg finds recovery points, and hides pictures until they are whole
                            */
    bool numbers_frames;   /* its slices have a frame_num; see frame_gap.h */
    unsigned delimiter, message, sequence_set, fragment;
    unsigned order_step;         /* of the picture order count from one frame to the next */
    uint8_t orientation_ending;  /* of that message: it persists, and the bits that align it */
    const char *to_annexb;       /* libavcodec's filter */
    const char *default_encoder; /* ... and encoder */

    unsigned (*set_id)(const struct nal *set);
    /* Where in its picture a slice starts: 0 for the first, and rising. -1 if too few of its bytes
     * are there to tell. */
    int64_t (*slice_address)(const struct nal *slice);
    /* Whether a later frame may need it. `sequence` is the set in force, or NULL if that is in
     * doubt. */
    bool (*is_needed)(const struct nal *nal, const struct nal *sequence);
};

/* Returns false at the end. Bytes before the first start code are passed over. */
bool nal_next(const struct nal_syntax *syntax, struct reader *reader, struct nal *nal);

static inline bool nal_is(const struct nal *nal, uint64_t types)
{
    return types & NAL_BIT(nal->type);
}

/* The first byte of a header, with another type. */
static inline uint8_t nal_retype(const struct nal_syntax *syntax, uint8_t first, unsigned type)
{
    return (uint8_t)((first & ~(syntax->type_mask << syntax->type_shift)) |
                     type << syntax->type_shift);
}

/* Returns false if the access unit has no slice. */
bool nal_first_slice(const struct nal_syntax *syntax, const uint8_t *bytes, size_t size,
                     struct nal *slice);

/* The bytes of an access unit that come before its first slice's start code. */
size_t nal_head_bytes(const struct nal_syntax *syntax, const uint8_t *bytes, size_t size);

/* Whether a unit of one of these types comes before the first slice. */
bool nal_heads_with(const struct nal_syntax *syntax, const uint8_t *bytes, size_t size,
                    uint64_t types);

/* Copies the start of its content without the escapes, and fills the rest of `out` with zeros. */
void nal_unescape(const struct nal *nal, uint8_t *out, size_t size);

/* The Exp-Golomb number, below 2^15, that starts these four bytes. */
unsigned nal_golomb(const uint8_t bytes[4]);
