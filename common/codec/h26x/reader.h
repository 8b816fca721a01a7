/* The access units of an H.264 input, as they are, from its first key frame. Each has its place on
 * a grid of constant frame rate, in the order of decoding. Blocks; one thread. */
#pragma once

#include "common/codec/unit.h"
#include "common/media/demux.h"
#include "common/media/picture.h"

struct h264_reader;

/* Returns 0, -ENOTSUP if the input has another codec, or another negative errno; with a message. */
int h264_reader_open(struct h264_reader **reader, const struct input_options *options,
                     struct error *error);
/* Accepts NULL. */
void h264_reader_close(struct h264_reader *reader);

const struct video_format *h264_reader_format(const struct h264_reader *reader);

/* The caller frees the unit. Places start at 0 and rise. Returns 0, -ENODATA at the end, -ERANGE if
 * the frame rate has risen, or another negative errno with a message. */
int h264_reader_read(struct h264_reader *reader, struct access_unit **unit, int64_t *place,
                     struct error *error);
