#include "common/codec/codec.h"

#include "common/base/util.h"
#include "common/codec/h26x/h264.h"
#include "common/codec/jpeg2000/jpeg2000.h"

#include <strings.h>

const struct codec *const codecs[] = {&codec_jpeg2000, &codec_h264, NULL};

const struct codec codec_unknown = {.name = "unknown", .title = "an unknown codec"};

const struct codec *codec_with_id(unsigned id)
{
    for (const struct codec *const *codec = codecs; *codec; codec++)
        if ((*codec)->id == id)
            return *codec;
    return &codec_unknown;
}

const struct codec *codec_named(const char *name)
{
    for (const struct codec *const *codec = codecs; *codec; codec++)
        if (!strcasecmp((*codec)->name, name))
            return *codec;
    return NULL;
}

const struct codec *codec_for_file_ending(const char *ending)
{
    for (const struct codec *const *codec = codecs; *codec; codec++)
        for (size_t i = 0; i < COUNT_OF((*codec)->file_endings); i++)
            if ((*codec)->file_endings[i] && !strcasecmp((*codec)->file_endings[i], ending))
                return *codec;
    return NULL;
}

struct picture *codec_decode_alone(const struct coded_frame *frame)
{
    struct decoder *decoder = frame->codec->decoder_new(&frame->format, 1);
    struct picture *picture = NULL;
    if (decoder && decoder->feed(decoder, frame->bytes, frame->size, 0) == 0)
        picture = decoder->take(decoder, &(int64_t){0});
    CODING_FREE(decoder);
    return picture;
}
