/* A coded frame, as it passes between the protocol and a codec. */
#pragma once

#include "common/frame/codec_traits.h"
#include "common/frame/prediction.h"
#include "common/picture/picture.h"

#define CODEC_HEADER_MAX_BYTES 320

/* The protocol only hands this on; common/codec defines it. */
struct codec;

/* What all frames of a stream share. It travels in the stream header, and may be empty. */
struct codec_header {
    uint8_t bytes[CODEC_HEADER_MAX_BYTES];
    size_t size;
};

/* The part of a piece that the codec fills. */
struct payload {
    uint8_t *bytes;
    uint32_t size;
};

/* A frame as a decoder or a container takes it. */
struct coded_frame {
    const struct codec *codec;
    struct video_format format;
    uint8_t *bytes;
    size_t size;
    bool key;          /* it needs no other frame */
    bool starts_sweep; /* of intra refresh: decoding may start here, but a file may not */
    bool hidden;       /* it is decoded, but not shown */
    int shift;         /* frame periods from its turn in decoding to its place on screen */
    unsigned shrink;   /* its picture is smaller than `format`, as video_shrunk has it */
    bool with_sound;   /* its stream has some */

    /* A progressive frame that is no key holds a reference, and its regions follow its bytes. */
    struct prediction prediction;
    struct picture *reference; /* of the same format */
    bool shares_reference;     /* with the frame before */
};

/* Whether it has a reference, or is to become one. */
static inline bool coded_frame_is_linked(const struct coded_frame *frame)
{
    return frame->reference || frame->prediction.kept;
}

/* What it adds to a queue's memory, where a reference may have no other holder. */
size_t coded_frame_memory(const struct coded_frame *frame);

/* Frees what it holds, and leaves it without bytes. */
void coded_frame_clear(struct coded_frame *frame);

/* Returns false, and leaves `copy` without bytes, when memory is short. */
bool coded_frame_copy(struct coded_frame *copy, const struct coded_frame *frame);

/* What the receiver's core borrows of a codec's code, to turn pieces into frames. struct codec
 * describes the functions, and any of them may be NULL. */
struct frame_syntax {
    const struct codec *codec;
    int (*check_header)(const struct codec_header *header, const struct video_format *format);
    int (*rebuild)(const struct codec_header *header, const struct payload *pieces, unsigned count,
                   uint8_t **bytes, size_t *size);
    void (*splice)(uint8_t *bytes, size_t size);
};

typedef struct frame_syntax frame_syntax_lookup(const struct codec_traits *traits);

/* The time to allow for decoding until it has been measured. */
static inline int64_t decoder_usual_ns(const struct video_format *format)
{
    return 10000000 + INT64_C(22) * format->width * format->height;
}
