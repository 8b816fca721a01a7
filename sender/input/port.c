#include "sender/input/port.h"

#include "common/base/input_name.h"
#include "common/base/redact.h"
#include "common/host/clock.h"
#include "common/media/custom_io.h"
#include "common/media/ffmpeg_log.h"

#include <fcntl.h>
#include <libavutil/avstring.h>
#include <poll.h>
#include <sys/stat.h>
#include <unistd.h>

#define PATIENCE_NS (15 * NS_PER_S)
#define PIPE_POLL_MS 50
#define JPEG_START 0xffd8ff
#define SOCKET_BYTES "4194304"
/* A driver's timestamp that is older is on some other clock. */
#define OLDEST_CAPTURE_NS (2 * NS_PER_S)

static void mark_bytes(struct port *port)
{
    int64_t bytes = port->context->pb->pos;
    if (port->marks && bytes == port->mark[(port->marks - 1) % PORT_MARKS].bytes)
        return;
    port->mark[port->marks % PORT_MARKS].bytes = bytes;
    port->mark[port->marks++ % PORT_MARKS].time_ns = monotonic_ns();
}

/* FFmpeg asks before every read, and so just after the one before. */
static int should_stop(void *opaque)
{
    struct port *port = opaque;
    if (port->marking)
        mark_bytes(port);
    if (port->detached)
        return port->closing;
    if (port->options.alive_ns)
        *port->options.alive_ns = monotonic_ns();
    return (port->options.interrupted && *port->options.interrupted) ||
           (port->deadline_ns != NEVER_NS && monotonic_ns() > port->deadline_ns);
}

static void allow(struct port *port, int64_t wait_ns)
{
    if (port->deadline_ns != NEVER_NS)
        port->deadline_ns = monotonic_ns() + wait_ns;
}

/* FFmpeg's own reads from a pipe cannot be interrupted. */
static int read_pipe(void *opaque, uint8_t *buffer, int size)
{
    const struct port *port = opaque;
    while (!should_stop(opaque)) {
        if (poll(&(struct pollfd){port->pipe_fd, POLLIN, 0}, 1, PIPE_POLL_MS) <= 0)
            continue;
        ssize_t got = read(port->pipe_fd, buffer, (size_t)size);
        if (got >= 0)
            return got ? (int)got : AVERROR_EOF;
        if (errno != EAGAIN && errno != EINTR)
            return AVERROR(errno);
    }
    return AVERROR_EXIT;
}

static int attach_pipe(struct port *port, const char *path)
{
    struct stat status;
    if (!strcmp(port->options.name, "-"))
        port->pipe_fd = fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 3);
    else if (stat(path, &status) == 0 && S_ISFIFO(status.st_mode))
        port->pipe_fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    else
        return 0;
    if (port->pipe_fd < 0)
        return AVERROR(errno);
    fcntl(port->pipe_fd, F_SETPIPE_SZ, 1 << 20);
    port->context->pb = port->pipe = custom_io_new(port, read_pipe, false);
    return port->pipe ? 0 : AVERROR(ENOMEM);
}

static bool suits_own_rtsp_client(const struct input_options *options)
{
    return av_strstart(options->name, "rtsp://", NULL) &&
           options->rtsp_transport != RTSP_TRANSPORT_UDP && !options->on_sound;
}

static int open_container(struct port *port, AVDictionary **settings)
{
    const struct input_options *options = &port->options;
    const char *name = options->name, *path = name;
    const AVInputFormat *format = NULL;
    char url[4200], size[32];
    snprintf(size, sizeof size, "%ux%u", options->width ? options->width : 640,
             options->height ? options->height : 360);
    if (access(name, F_OK) < 0)
        av_strstart(name, "file:", &path);
    snprintf(url, sizeof url, "%s%s",
             input_is_url(name) || input_is_camera(name) ? "" : "file:", path);

    if (!strcmp(name, "test")) {
        format = av_find_input_format("lavfi");
        snprintf(url, sizeof url, "testsrc2=size=%s:rate=%.9g,noise=c0s=8", size,
                 options->fps > 0 ? options->fps : 30);
    } else if (input_is_camera(name)) {
        format = av_find_input_format("v4l2");
        port->context->flags |= AVFMT_FLAG_NONBLOCK;
        if (options->width)
            av_dict_set(settings, "video_size", size, 0);
        if (options->fps > 0)
            av_dict_set_int(settings, "framerate", (int64_t)ceil(options->fps), 0);
        if (options->camera_format || options->copy)
            av_dict_set(settings, "input_format",
                        options->camera_format ? options->camera_format : options->copy, 0);
    } else if (!strncmp(name, "rtsp", 4)) {
        av_dict_set(settings, "rtsp_transport",
                    options->rtsp_transport == RTSP_TRANSPORT_UDP ? "udp+udp_multicast" : "tcp", 0);
        av_dict_set(settings, "allowed_media_types", options->on_sound ? "video+audio" : "video",
                    0);
    } else if (input_is_sdp(name)) {
        av_dict_set(settings, "protocol_whitelist", "file,udp,rtp", 0);
    }
    av_dict_set(settings, "buffer_size", SOCKET_BYTES, 0);
    if (rtp_input_takes(&port->rtp, name))
        return rtp_input_open(&port->rtp, options->listener, &port->context, settings);
    /* FFmpeg's client takes over whatever ours cannot play, and explains any failure. */
    int status = suits_own_rtsp_client(options)
                     ? rtsp_client_open(&port->rtp.rtsp, name, &port->context->interrupt_callback)
                     : 0;
    if (port->rtp.rtsp)
        return rtp_input_open_rtsp(&port->rtp, &port->context, settings);
    if (status == AVERROR_EXIT)
        return status;
    status = attach_pipe(port, path);
    /* FFmpeg would read a megabyte before it believed in bare JPEG pictures. */
    if (port->pipe) {
        format = avio_rb24(port->pipe) == JPEG_START ? av_find_input_format("mjpeg") : NULL;
        avio_seek(port->pipe, 0, SEEK_SET);
    }
    return status < 0 ? status : avformat_open_input(&port->context, url, format, settings);
}

int port_failure(const struct port *port, int status, const char *action, struct error *error)
{
    bool unreadable = status == AVERROR_INVALIDDATA || status == AVERROR_EOF;
    const char *cause = status == AVERROR_EXIT          ? "it sends nothing"
                        : status == AVERROR(ECONNRESET) ? "its sender has restarted"
                        : unreadable                    ? "it is not a video that FFmpeg can read"
                                                        : NULL;
    char *reason = ffmpeg_reason();
    input_scrub(port->options.name, reason);
    /* The system's own errors come back from FFmpeg with nothing but the name added. */
    bool adds = *reason && status != AVERROR_EXIT && !strstr(reason, av_err2str(status));
    error_format(error, "input \"%s\": cannot %s it: %s%s%s%s%s", port->shown_name, action,
                 cause ? cause : av_err2str(status), adds ? " (FFmpeg says: " : "",
                 adds ? reason : "", adds ? ")" : "",
                 status == AVERROR(EINVAL) && input_is_camera(port->options.name)
                     ? "; see what it offers with v4l2-ctl --list-formats-ext"
                 : unreadable || status == AVERROR(EINVAL) ? "; check it with ffprobe"
                                                           : "");
    ffmpeg_forget();
    return -EIO;
}

static bool is_rtp(const struct port *port)
{
    return av_match_name(port->context->iformat->name, "rtsp,sdp,rtp");
}

/* A camera's snapshot is no film of one frame. */
static bool states_length(const AVFormatContext *context)
{
    if (av_match_name(context->iformat->name, "image2"))
        return false;
    for (unsigned i = 0; i < context->nb_streams; i++)
        if (context->streams[i]->duration > 0)
            return true;
    return context->duration > 0;
}

static bool may_have_video(const AVFormatContext *context)
{
    for (unsigned i = 0; i < context->nb_streams; i++)
        if (context->streams[i]->codecpar->codec_type == AVMEDIA_TYPE_VIDEO)
            return true;
    return context->ctx_flags & AVFMTCTX_NOHEADER;
}

int port_open(struct port *port, const struct input_options *options, struct error *error)
{
    memset(port, 0, sizeof *port);
    port->options = *options;
    port->pipe_fd = -1;
    port->deadline_ns = input_comes_and_goes(options->name) ? 0 : NEVER_NS;
    input_redact(options->name, port->shown_name, sizeof port->shown_name);
    ffmpeg_forget();
    if (!(port->context = avformat_alloc_context()))
        return port_failure(port, AVERROR(ENOMEM), "open", error);
    port->context->interrupt_callback = (AVIOInterruptCB){should_stop, port};
    allow(port, PATIENCE_NS);
    AVDictionary *settings = NULL;
    int status = open_container(port, &settings);
    av_dict_free(&settings);
    port->unreachable = status == AVERROR(ECONNREFUSED) || status == AVERROR(EHOSTUNREACH) ||
                        status == AVERROR(ENETUNREACH) || status == AVERROR_HTTP_UNAUTHORIZED;
    if (status < 0)
        return port_failure(port, status, "open", error);

    AVFormatContext *context = port->context;
    bool remote = input_is_url(options->name);
    port->sized = remote && !is_rtp(port) && context->pb && avio_size(context->pb) > 0;
    port->kind = input_is_camera(options->name) || is_rtp(port)                       ? PORT_LIVE
                 : port->pipe || (remote && !(port->sized && states_length(context))) ? PORT_STREAM
                                                                                      : PORT_FILE;
    /* FFmpeg's look at a stream would take seconds, and spin on a camera. */
    if (port->kind == PORT_FILE && (status = avformat_find_stream_info(context, NULL)) < 0)
        return port_failure(port, status, "open", error);
    int index = av_find_best_stream(context, AVMEDIA_TYPE_VIDEO, -1, -1, NULL, 0);
    if (port->kind == PORT_FILE ? index < 0 : !may_have_video(context))
        return error_set(error, -EINVAL, "input \"%s\": it holds no video", port->shown_name);
    port->stream = port->kind == PORT_FILE ? context->streams[index] : NULL;
    assembler_prepare(&port->assembler, context, is_rtp(port), port->kind == PORT_FILE,
                      port->shown_name);
    return 0;
}

void port_close(struct port *port)
{
    port->detached = false;
    allow(port, NS_PER_S);
    avformat_close_input(&port->context);
    custom_io_free(&port->pipe);
    rtp_input_close(&port->rtp);
    assembler_close(&port->assembler);
    if (port->pipe_fd >= 0)
        close(port->pipe_fd);
    port->pipe_fd = -1;
}

/* A parser or a container lets a frame go only when the next one starts. */
static int64_t arrival_of(const struct port *port, const AVPacket *packet, int64_t now_ns)
{
    if (input_is_camera(port->options.name) && packet->pts != AV_NOPTS_VALUE) {
        int64_t stamp_ns =
            av_rescale_q(packet->pts, port->stream->time_base, (AVRational){1, NS_PER_S});
        if (stamp_ns <= now_ns && stamp_ns > now_ns - OLDEST_CAPTURE_NS)
            return stamp_ns;
    }
    if (is_rtp(port) && port->read_ns && av_stream_get_parser(port->stream))
        return port->read_ns;
    for (uint64_t i = port->marks; packet->pos >= 0 && i && port->marks - i < PORT_MARKS; i--) {
        if (port->mark[(i - 1) % PORT_MARKS].bytes <= packet->pos)
            break;
        now_ns = port->mark[(i - 1) % PORT_MARKS].time_ns;
    }
    return now_ns;
}

/* A camera cannot be waited on, so it is asked more often as its next frame comes near. */
static void nap(const struct port *port)
{
    AVRational rate = port->stream ? port->stream->avg_frame_rate : (AVRational){0, 1};
    int64_t due_ns = port->read_ns + (rate.num > 0 ? NS_PER_S * rate.den / rate.num : 0);
    int64_t nap_ns = CLAMP(llabs(due_ns - monotonic_ns()) / 2, NS_PER_MS, 10 * NS_PER_MS);
    nanosleep(&(struct timespec){.tv_nsec = (long)nap_ns}, NULL);
}

/* A camera's packets lie in the driver's memory, which goes when the camera does. */
static int take_bytes(AVPacket *packet)
{
    AVBufferRef *theirs = packet->buf;
    packet->buf = NULL;
    int status = av_packet_make_refcounted(packet);
    av_buffer_unref(&theirs);
    return status;
}

static int next_video(struct port *port, AVPacket *packet)
{
    for (;;) {
        port->marking = port->kind == PORT_STREAM && port->context->pb;
        int status = should_stop(port) ? AVERROR_EXIT : av_read_frame(port->context, packet);
        if (port->marking)
            mark_bytes(port);
        port->marking = false;
        if (status == AVERROR(EAGAIN)) {
            nap(port);
            continue;
        }
        if (status < 0)
            return status;
        AVStream *stream = port->context->streams[packet->stream_index];
        unsigned missed = ffmpeg_take_missed_packets();
        assembler_note_loss(&port->assembler, missed);
        port->follows_loss = missed;
        if (!port->stream && stream->codecpar->codec_type == AVMEDIA_TYPE_VIDEO &&
            !(stream->disposition & AV_DISPOSITION_ATTACHED_PIC))
            port->stream = stream;
        if (stream == port->stream && packet->size)
            return input_is_camera(port->options.name) ? take_bytes(packet) : 0;
        if (!port->sound && stream->codecpar->codec_type == AVMEDIA_TYPE_AUDIO)
            port->sound = stream;
        if (stream == port->sound && port->options.on_sound)
            port->options.on_sound(port->options.sound_context, stream, packet);
        av_packet_unref(packet);
    }
}

static int next_packet(struct port *port, AVPacket *packet, int64_t *arrival_ns)
{
    int status = next_video(port, packet);
    if (status < 0)
        return status;
    int64_t now_ns = monotonic_ns();
    *arrival_ns = arrival_of(port, packet, now_ns);
    port->read_ns = now_ns;
    if (!port->assembling && (status = assembler_start(&port->assembler, port->stream)) < 0)
        av_packet_unref(packet);
    port->assembling = true;
    return status;
}

static int add_chunk(struct port *port, AVPacket *packet, int64_t arrival_ns)
{
    /* RTP has no decoding times, so any that FFmpeg gives are guesses. */
    struct stream_chunk chunk = {.bytes = packet->data,
                                 .size = (size_t)packet->size,
                                 .pts = packet->pts,
                                 .dts = is_rtp(port) ? AV_NOPTS_VALUE : packet->dts,
                                 .arrival_ns = arrival_ns,
                                 .follows_loss = port->follows_loss,
                                 .marked = port->rtp.marked};
    int status = splitter_add(port->assembler.splitter, &chunk);
    av_packet_unref(packet);
    return status;
}

static int next_picture(struct port *port, AVPacket *packet, int64_t *arrival_ns)
{
    struct assembler *assembler = &port->assembler;
    for (;;) {
        int status = assembler->splitter ? assembler_take(assembler, packet, arrival_ns) : -EAGAIN;
        if (status != -EAGAIN)
            return status;
        if (port->end_status) {
            /* A file may be rewound and read again. */
            status = port->end_status;
            port->end_status = 0;
            return status;
        }
        status = next_packet(port, packet, arrival_ns);
        if (!assembler->splitter)
            return status;
        port->end_status = status;
        status = status < 0 ? splitter_add(assembler->splitter, NULL)
                            : add_chunk(port, packet, *arrival_ns);
        if (status < 0)
            return status;
    }
}

int port_read(struct port *port, AVPacket *packet, int64_t *arrival_ns, struct error *error)
{
    ffmpeg_forget();
    allow(port, PATIENCE_NS);
    int status = next_picture(port, packet, arrival_ns);
    if (status < 0)
        return status == AVERROR_EOF ? -ENODATA : port_failure(port, status, "read", error);
    return 0;
}
