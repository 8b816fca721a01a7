/* JPEG 2000 decoding with OpenJPEG, in strict mode. Any thread may call. */
#pragma once

#include "common/codec/coding.h"

struct opj_image;

/* Gives OpenJPEG's own image, without so many of the finest resolutions. The caller destroys it,
 * also after a failure. Returns as j2k_decode does. */
int j2k_decode_image(const uint8_t *codestream, size_t size, unsigned reduction,
                     const struct video_format *format, struct opj_image **image);

/* Decodes into `picture`. Returns 0, -ENOMEM, or -EBADMSG, also if the codestream's geometry is not
 * the picture's. */
int j2k_decode(const uint8_t *codestream, size_t size, struct picture *picture);

/* The same without so many of the finest resolutions, but at the full size. NULL if it fails. */
struct picture *j2k_decode_softly(const struct coded_frame *frame, unsigned reduction);

/* The same behind the codecs' interface. NULL when memory is short. */
struct decoder *j2k_decoder_new(const struct codec *codec, const struct video_format *format,
                                unsigned threads);
