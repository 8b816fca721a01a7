/* The NAL units of an H.264 byte stream (ITU-T H.264 annex B). Needs no library. */
#pragma once

#include "common/base/bytes.h"

enum nal_type {
    NAL_SLICE = 1,
    NAL_IDR = 5,
    NAL_SEI = 6,
    NAL_SPS = 7,
    NAL_PPS = 8,
    NAL_DELIMITER = 9
};

struct nal {
    const uint8_t *bytes; /* from its header byte */
    size_t size;          /* at least 1 */
    unsigned type;
};

/* Returns false at the end. Bytes before the first start code are passed over. */
bool nal_next(struct reader *reader, struct nal *nal);

static inline bool nal_is_slice(const struct nal *nal)
{
    return nal->type >= NAL_SLICE && nal->type <= NAL_IDR;
}

/* The bytes of an access unit that come before its first slice's start code. */
size_t nal_head_bytes(const uint8_t *bytes, size_t size);
