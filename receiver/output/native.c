/* H.264 as a byte stream (ITU-T H.264 annex B): a recording, or to the readers of a FIFO. */
#include "receiver/output/file_writer.h"
#include "receiver/output/recorder.h"

#include <errno.h>
#include <stdlib.h>

static int file_start(void **file, int fd, const struct received_frame *first)
{
    (void)first;
    int *kept = *file = malloc(sizeof fd);
    if (kept)
        *kept = fd;
    return kept ? 0 : -ENOMEM;
}

static int file_add(void *file, const struct received_frame *frame, int64_t time_ns)
{
    (void)time_ns;
    return recorder_put(*(int *)file, frame->bytes, frame->size);
}

static int file_finish(void *file)
{
    free(file);
    return 0;
}

static int file_open(void **sink, const struct sink_options *options, struct error *error)
{
    static const struct container container = {file_start, file_add, file_finish};
    return recorder_open(sink, &container, options, error);
}

static void pipe_close(void *sink)
{
    outlet_close(sink);
    free(sink);
}

static int pipe_open(void **sink, const struct sink_options *options, struct error *error)
{
    if (!(*sink = malloc(sizeof(struct outlet))))
        return error_set(error, -ENOMEM, "out of memory");
    int status = outlet_open(*sink, options, error);
    if (status < 0)
        pipe_close(*sink);
    return status;
}

static int pipe_write(void *sink, const struct received_frame *frame)
{
    struct outlet *outlet = sink;
    int status = outlet->fresh && !frame->key ? -ENXIO : outlet_begin(outlet);
    if (status < 0)
        return status;
    return outlet_end(outlet, outlet_write(outlet, &(struct iovec){frame->bytes, frame->size}, 1));
}

const struct sink_kind annexb_sink = {CODEC_H264, file_open, NULL, recorder_write, recorder_close};
const struct sink_kind annexb_pipe_sink = {CODEC_H264, pipe_open, NULL, pipe_write, pipe_close};
