/* What an encoding engine provides. Its own state starts with a struct j2k_encoder. */
#pragma once

#include "common/codec/jpeg2000/encoder.h"

struct j2k_encoder {
    int (*code)(struct j2k_encoder *, const struct picture *, size_t max_bytes, struct curve *);
    void (*fill)(struct j2k_encoder *, const struct j2k_piece *, unsigned count,
                 struct curve_point *reached);
    void (*destroy)(struct j2k_encoder *);
    struct j2k_header header;
    unsigned reduction;
};

/* NULL when memory is short. */
struct j2k_encoder *j2k_openjpeg_new(const struct video_format *format, unsigned threads);
struct j2k_encoder *j2k_builtin_new(const struct video_format *format, unsigned threads);
