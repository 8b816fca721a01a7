/* Bytes to a file, a FIFO or standard output, in whole frames. Blocks; one thread. */
#pragma once

#include "receiver/output/sink.h"

#include <sys/types.h>
#include <sys/uio.h>

struct outlet {
    const struct sink_options *options;
    int fd;
    bool is_file, is_fifo, given_up;
    bool fresh;      /* the present reader has had no frame yet */
    int saved_flags; /* of standard output, which other programs share */
    off_t size;      /* of the whole frames in a file */
};

bool path_has_type(const char *path, mode_t type);

/* A file keeps its old content until the first frame. A FIFO needs no reader yet, and serves one
 * after another. Call outlet_close whatever this returns. */
int outlet_open(struct outlet *outlet, const struct sink_options *options, struct error *error);
void outlet_close(struct outlet *outlet);

/* A frame is outlet_begin, any outlet_write, then outlet_end with the status so far. Each returns
 * as a sink does. outlet_write uses up `vector`. */
int outlet_begin(struct outlet *outlet);
int outlet_write(struct outlet *outlet, struct iovec *vector, int count);
int outlet_end(struct outlet *outlet, int status);
