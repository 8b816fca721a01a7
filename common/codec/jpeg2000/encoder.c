#include "common/codec/jpeg2000/engine.h"

#include <errno.h>

const char *const j2k_engine_names[] = {"builtin", "openjpeg", NULL};

int j2k_encoder_new(struct j2k_encoder **encoder, enum j2k_engine engine,
                    const struct video_format *format, unsigned threads, struct error *error)
{
    if (!video_format_valid(format))
        return error_set(error, -EINVAL, "cannot encode pictures of %ux%u", format->width,
                         format->height);
    *encoder = (engine == J2K_ENGINE_BUILTIN ? j2k_builtin_new : j2k_openjpeg_new)(format, threads);
    if (!*encoder)
        return error_set(error, -ENOMEM, "the %s encoder cannot start on pictures of %ux%u",
                         j2k_engine_names[engine], format->width, format->height);
    return 0;
}

void j2k_encoder_free(struct j2k_encoder *encoder)
{
    if (encoder)
        encoder->destroy(encoder);
}

const struct j2k_header *j2k_encoder_header(const struct j2k_encoder *encoder)
{
    return &encoder->header;
}

int j2k_encoder_code(struct j2k_encoder *encoder, const struct picture *picture, size_t max_bytes,
                     struct curve *curve)
{
    return encoder->code(encoder, picture, max_bytes, curve);
}

void j2k_encoder_fill(struct j2k_encoder *encoder, const struct j2k_piece *pieces, unsigned count,
                      struct curve_point *reached)
{
    encoder->fill(encoder, pieces, count, reached);
}

void j2k_encoder_reduce(struct j2k_encoder *encoder, unsigned levels)
{
    encoder->reduction = levels;
}
