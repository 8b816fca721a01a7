#include "common/media/demux.h"

#include "common/base/clock.h"
#include "common/base/util.h"
#include "common/media/picture.h"

#include <fcntl.h>
#include <libavdevice/avdevice.h>
#include <poll.h>
#include <sys/stat.h>
#include <unistd.h>

#define STALL_NS (4 * NS_PER_S)
#define OPEN_NS (15 * NS_PER_S)
#define PIPE_BUFFER_BYTES (1 << 16)
#define PIPE_POLL_MS 50
#define DEFAULT_FPS 25
/* A longer step between timestamps is a discontinuity, not a pause. */
#define MAX_STEP_S 10.0

bool input_is_camera(const char *name)
{
    return !strncmp(name, "/dev/video", 10) || !strncmp(name, "/dev/v4l/", 9);
}

static bool is_url(const char *name)
{
    return strstr(name, "://") && strncmp(name, "file:", 5) != 0;
}

bool input_is_live(const char *name)
{
    return input_is_camera(name) || is_url(name);
}

void input_redact(const char *name, char *out, size_t size)
{
    if (!is_url(name)) {
        snprintf(out, size, "%s", name);
        return;
    }
    /* A password may hold any character, so all up to the last @ goes; so does a query, where some
     * cameras take theirs. */
    const char *start = strstr(name, "://") + 3, *at = strrchr(start, '@');
    const char *rest = at ? at + 1 : start;
    size_t kept = strcspn(rest, "?&;=");
    snprintf(out, size, "%.*s%s%.*s%s", (int)(start - name), name, at ? "***@" : "", (int)kept,
             rest, rest[kept] ? "?***" : "");
}

static int should_stop(void *opaque)
{
    const struct demux *demux = opaque;
    if (demux->options.alive_ns)
        *demux->options.alive_ns = monotonic_ns();
    return (demux->options.interrupted && *demux->options.interrupted) ||
           (demux->deadline_ns != NEVER_NS && monotonic_ns() > demux->deadline_ns);
}

static void allow(struct demux *demux, int64_t wait_ns)
{
    demux->deadline_ns = input_is_live(demux->options.name) ? monotonic_ns() + wait_ns : NEVER_NS;
}

/* FFmpeg's own reads from a pipe cannot be interrupted. */
static int read_pipe(void *opaque, uint8_t *buffer, int size)
{
    const struct demux *demux = opaque;
    while (!should_stop(opaque)) {
        if (poll(&(struct pollfd){demux->pipe_fd, POLLIN, 0}, 1, PIPE_POLL_MS) <= 0)
            continue;
        ssize_t got = read(demux->pipe_fd, buffer, (size_t)size);
        if (got >= 0)
            return got ? (int)got : AVERROR_EOF;
        if (errno != EAGAIN && errno != EINTR)
            return AVERROR(errno);
    }
    return AVERROR_EXIT;
}

static int attach_pipe(struct demux *demux)
{
    const char *name = demux->options.name;
    struct stat status;
    if (!strcmp(name, "-"))
        demux->pipe_fd = fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 3);
    else if (stat(name, &status) == 0 && S_ISFIFO(status.st_mode))
        demux->pipe_fd = open(name, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    else
        return 0;
    if (demux->pipe_fd < 0)
        return AVERROR(errno);
    fcntl(demux->pipe_fd, F_SETPIPE_SZ, 1 << 20);
    uint8_t *buffer = av_malloc(PIPE_BUFFER_BYTES);
    if (buffer)
        demux->pipe =
            avio_alloc_context(buffer, PIPE_BUFFER_BYTES, 0, demux, read_pipe, NULL, NULL);
    if (!demux->pipe)
        av_free(buffer);
    demux->context->pb = demux->pipe;
    return demux->pipe ? 0 : AVERROR(ENOMEM);
}

static int open_container(struct demux *demux)
{
    const struct input_options *options = &demux->options;
    const AVInputFormat *format = NULL;
    AVDictionary *settings = NULL;
    char url[4200], size[32];
    snprintf(size, sizeof size, "%ux%u", options->width ? options->width : 640,
             options->height ? options->height : 360);
    snprintf(
        url, sizeof url, "%s%s",
        input_is_live(options->name) || strstr(options->name, "://") ? "" : "file:", options->name);

    if (!strcmp(options->name, "test")) {
        format = av_find_input_format("lavfi");
        snprintf(url, sizeof url, "testsrc2=size=%s:rate=%.9g,noise=c0s=8", size,
                 options->fps > 0 ? options->fps : 30);
    } else if (input_is_camera(options->name)) {
        format = av_find_input_format("v4l2");
        demux->context->flags |= AVFMT_FLAG_NONBLOCK;
        if (options->width)
            av_dict_set(&settings, "video_size", size, 0);
        if (options->fps > 0)
            av_dict_set_int(&settings, "framerate", (int64_t)ceil(options->fps), 0);
        if (options->camera_format || options->copy)
            av_dict_set(&settings, "input_format",
                        options->camera_format ? options->camera_format : options->copy, 0);
    } else if (!strncmp(options->name, "rtsp", 4)) {
        av_dict_set(&settings, "rtsp_flags", "prefer_tcp", 0);
        av_dict_set(&settings, "allowed_media_types", "video", 0);
    }
    /* A copy learns its format here, so it may have to wait for a key frame. */
    if (input_is_live(options->name) || demux->pipe)
        av_dict_set(&settings, "analyzeduration", options->copy ? "10000000" : "1000000", 0);
    int status = avformat_open_input(&demux->context, url, format, &settings);
    av_dict_free(&settings);
    return status < 0 ? status : avformat_find_stream_info(demux->context, NULL);
}

static int failure(const struct demux *demux, int status, const char *action, struct error *error)
{
    const char *cause = status == AVERROR_EXIT ? "it sends nothing"
                        : status == AVERROR_INVALIDDATA || status == AVERROR_EOF
                            ? "it is not a video that FFmpeg can read"
                            : NULL;
    error_format(error, "input \"%s\": cannot %s it: %s", demux->shown_name, action,
                 cause ? cause : av_err2str(status));
    return -EIO;
}

static AVRational usable_rate(AVRational rate)
{
    bool usable =
        rate.num > 0 && rate.den > 0 && av_q2d(rate) <= VIDEO_MAX_FPS && av_q2d(rate) >= 0.02;
    return usable ? rate : (AVRational){0, 1};
}

int demux_open(struct demux *demux, const struct input_options *options, struct error *error)
{
    *demux = (struct demux){.options = *options, .pipe_fd = -1};
    input_redact(options->name, demux->shown_name, sizeof demux->shown_name);
    demux->context = avformat_alloc_context();
    if (!demux->context)
        return failure(demux, AVERROR(ENOMEM), "open", error);
    demux->context->interrupt_callback = (AVIOInterruptCB){should_stop, demux};
    allow(demux, OPEN_NS);
    int status = attach_pipe(demux);
    if (status < 0 || (status = open_container(demux)) < 0)
        return failure(demux, status, "open", error);

    int index = av_find_best_stream(demux->context, AVMEDIA_TYPE_VIDEO, -1, -1, NULL, 0);
    if (index < 0)
        return error_set(error, -EINVAL, "input \"%s\": it holds no video", demux->shown_name);
    demux->stream = demux->context->streams[index];
    demux->frame_rate = usable_rate(av_guess_frame_rate(demux->context, demux->stream, NULL));
    if (!demux->frame_rate.num)
        demux->frame_rate = usable_rate(demux->stream->avg_frame_rate);
    if (!demux->frame_rate.num)
        demux->frame_rate = (AVRational){DEFAULT_FPS, 1};
    return 0;
}

void demux_close(struct demux *demux)
{
    allow(demux, NS_PER_S);
    avformat_close_input(&demux->context);
    if (demux->pipe)
        av_freep(&demux->pipe->buffer);
    avio_context_free(&demux->pipe);
    if (demux->pipe_fd >= 0)
        close(demux->pipe_fd);
    demux->pipe_fd = -1;
}

int demux_read(struct demux *demux, AVPacket *packet, struct error *error)
{
    allow(demux, STALL_NS);
    for (;;) {
        int status = should_stop(demux) ? AVERROR_EXIT : av_read_frame(demux->context, packet);
        if (status == AVERROR(EAGAIN))
            nanosleep(&(struct timespec){.tv_nsec = NS_PER_MS}, NULL);
        else if (status == AVERROR_EOF)
            return -ENODATA;
        else if (status < 0)
            return failure(demux, status, "read", error);
        else if (packet->stream_index == demux->stream->index)
            return 0;
        else
            av_packet_unref(packet);
    }
}

int demux_rewind(struct demux *demux, struct error *error)
{
    if (demux->pipe)
        return -ENODATA;
    /* Seeking is quicker, but only an index makes it exact. */
    const AVStream *stream = demux->stream;
    if (!(demux->context->iformat->flags & AVFMT_NOTIMESTAMPS) && stream->nb_frames > 1 &&
        av_seek_frame(demux->context, stream->index,
                      stream->start_time == AV_NOPTS_VALUE ? 0 : stream->start_time,
                      AVSEEK_FLAG_BACKWARD) >= 0)
        return 0;
    struct input_options options = demux->options;
    demux_close(demux);
    return demux_open(demux, &options, error);
}

double demux_time_s(const struct demux *demux, struct input_clock *clock, int64_t stamp)
{
    double period_s = 1 / av_q2d(demux->frame_rate),
           stamp_s = (double)stamp * av_q2d(demux->stream->time_base);
    double step_s = clock->has_stamp && stamp != AV_NOPTS_VALUE ? stamp_s - clock->stamp_s : 0;
    if (clock->started)
        clock->time_s += step_s > 0 && step_s < MAX_STEP_S ? step_s : period_s;
    clock->started = true;
    clock->has_stamp = stamp != AV_NOPTS_VALUE;
    clock->stamp_s = stamp_s;
    /* Just under a half, so that thinning by two does not hang on rounding. */
    return clock->time_s + 0.49 * period_s;
}

void media_init(void)
{
    av_log_set_level(AV_LOG_QUIET);
    avdevice_register_all();
}
