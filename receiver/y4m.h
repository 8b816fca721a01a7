/* Writes YUV4MPEG2 to a file, a FIFO or standard output. Blocks; one thread. */
#pragma once

#include "common/base/error.h"
#include "common/media/convert.h"

#include <stdatomic.h>
#include <sys/types.h>

struct y4m {
    const char *path;
    int fd;
    bool is_file, is_fifo;
    int saved_flags; /* of standard output, which other programs share */
    const atomic_bool *closing;
    bool has_header, given_up;
    off_t size; /* of the whole frames in a file */
    struct video_format format;
    struct converter converter;
};

bool y4m_accepts(const char *target);

/* A file keeps its old content until the first picture. A FIFO needs no reader yet, and serves one
 * after another. Once `closing` is set, a reader that takes nothing for a second is given up. */
int y4m_open(struct y4m *y4m, const char *path, const atomic_bool *closing, struct error *error);
void y4m_close(struct y4m *y4m);

/* Every picture is brought to the format of the first. Returns 0, -ENXIO while a FIFO has no
 * reader, or another negative errno. */
int y4m_write(struct y4m *y4m, struct picture *picture);
