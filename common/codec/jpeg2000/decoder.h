/* JPEG 2000 decoding with OpenJPEG, in strict mode. Any thread may call. */
#pragma once

#include "common/codec/coding.h"

/* Decodes into `picture`. Returns 0, -ENOMEM, or -EBADMSG, also if the codestream's geometry is not
 * the picture's. */
int j2k_decode(const uint8_t *codestream, size_t size, struct picture *picture);

/* The same behind the codecs' interface. NULL when memory is short. */
struct decoder *j2k_decoder_new(const struct video_format *format, unsigned threads);
