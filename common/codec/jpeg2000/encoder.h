/* JPEG 2000 encoding in two steps, with planning between them: code a picture and learn its curve,
 * then fill pieces of the planned sizes. An encoder serves one format and one thread at a time. */
#pragma once

#include "common/base/error.h"
#include "common/codec/jpeg2000/codestream.h"
#include "common/uep/curve.h"

enum j2k_engine { J2K_ENGINE_BUILTIN, J2K_ENGINE_OPENJPEG };

/* Indexed by the enum, and ended by NULL. */
extern const char *const j2k_engine_names[];

struct j2k_encoder;

/* `threads` may share the work of one picture. Returns 0, -EINVAL or -ENOMEM. */
int j2k_encoder_new(struct j2k_encoder **encoder, enum j2k_engine engine,
                    const struct video_format *format, unsigned threads, struct error *error);
void j2k_encoder_free(struct j2k_encoder *encoder);

/* The same for every picture, and for every encoder of one engine and format. */
const struct j2k_header *j2k_encoder_header(const struct j2k_encoder *encoder);

/* From now on, leaves out the finest `levels` resolutions; decoders still give the full size. Only
 * the built-in engine heeds it: OpenJPEG's layers leave them out by themselves, but spend time on
 * them. */
void j2k_encoder_reduce(struct j2k_encoder *encoder, unsigned levels);

/* Codes `picture` so that the curve reaches `max_bytes`, unless the picture is exhausted first.
 * Returns 0, -ENOMEM or -EIO. */
int j2k_encoder_code(struct j2k_encoder *encoder, const struct picture *picture, size_t max_bytes,
                     struct curve *curve);

/* Fills the caller's pieces, each to exactly its size (more than J2K_MARK_BYTES), from the picture
 * coded last. `reached[i]`, unless NULL, gets the quality of pieces 0 to i. May be called again
 * with other sizes. */
void j2k_encoder_fill(struct j2k_encoder *encoder, const struct j2k_piece *pieces, unsigned count,
                      struct curve_point *reached);
