/* The two JPEG 2000 encoders. A piece that they fill is longer than J2K_MARK_BYTES. */
#pragma once

#include "common/codec/jpeg2000/codestream.h"

/* NULL when memory is short. Only the built-in one heeds `reduction`: OpenJPEG's layers leave the
 * finest resolutions out by themselves, but spend time on them. */
struct layer_encoder *j2k_builtin_new(const struct video_format *format, unsigned threads);
struct layer_encoder *j2k_openjpeg_new(const struct video_format *format, unsigned threads);

/* The built-in one, with steps small enough to give back nearly every sample. */
struct layer_encoder *j2k_fine_new(const struct video_format *format, unsigned threads);
