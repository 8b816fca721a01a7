#include "common/codec/codec.h"

#include "common/base/util.h"
#include "common/codec/h26x/h264.h"
#include "common/codec/h26x/h265.h"
#include "common/codec/jpeg2000/jpeg2000.h"
#include "common/codec/predict/compensate.h"

#include <errno.h>
#include <stdlib.h>
#include <strings.h>

const struct codec *const codecs[] = {&codec_jpeg2000, &codec_h264, &codec_h265, NULL};

const struct codec *const codec_common = &codec_h264;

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
    struct decoder *decoder = frame->codec->decoder_new(frame->codec, &frame->format, 1);
    struct picture *picture = NULL;
    if (decoder && decoder->feed(decoder, frame->bytes, frame->size, 0) == 0)
        picture = decoder->take(decoder, &(int64_t){0});
    CODING_FREE(decoder);
    return picture;
}

static int predict(const struct coded_frame *frame, struct picture *picture)
{
    struct regions *regions = NULL;
    int status = 0;
    if (!frame->reference)
        picture_fill_grey(picture);
    else if ((status = regions_read(&regions, &frame->format, frame->prediction.regions,
                                    frame->prediction.regions_size)) == 0)
        compensate(frame->reference, regions, picture);
    free(regions);
    return status;
}

struct picture *codec_decode_progressive(const struct coded_frame *frame, unsigned reduction)
{
    if (!frame->reference && (reduction || !frame->prediction.kept))
        return frame->codec->decode_softly(frame, reduction);
    struct picture *picture = picture_new(&frame->format);
    int status = picture ? predict(frame, picture) : -ENOMEM;
    if (status == 0 &&
        frame->codec->add_exactly(frame->bytes, frame->size, reduction, picture) == 0)
        return picture;
    picture_unref(picture);
    return NULL;
}
