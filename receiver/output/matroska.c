/* Matroska, by libavformat. Short clusters reach the file at once, so a kill loses only the last.
 */
#include "common/base/file.h"
#include "common/base/util.h"
#include "common/media/convert.h"
#include "receiver/output/recorder.h"

#include <libavformat/avformat.h>
#include <unistd.h>

#define BUFFER_BYTES (1 << 16)
#define CLUSTER_MS "250"
#define MAX_LEADING 17

struct matroska {
    int fd;
    AVFormatContext *context;
    AVIOContext *io;
    AVPacket *packet;

    /* Frames that follow the first may be shown before it, so it waits to learn where time starts.
     */
    AVPacket *leading[MAX_LEADING];
    unsigned leaders;
    bool begun;
    int64_t offset;
};

#if LIBAVFORMAT_VERSION_MAJOR < 61
static int write_file(void *opaque, uint8_t *bytes, int size)
#else
static int write_file(void *opaque, const uint8_t *bytes, int size)
#endif
{
    int status = file_write_all(((struct matroska *)opaque)->fd, bytes, (size_t)size);
    return status < 0 ? status : size;
}

static int64_t seek_file(void *opaque, int64_t offset, int whence)
{
    return whence & AVSEEK_SIZE ? -1 : lseek(((struct matroska *)opaque)->fd, offset, whence);
}

static void release(struct matroska *matroska)
{
    avformat_free_context(matroska->context);
    if (matroska->io)
        av_freep(&matroska->io->buffer);
    avio_context_free(&matroska->io);
    av_packet_free(&matroska->packet);
    free(matroska);
}

/* FFmpeg's own error codes are no errno. */
static int as_errno(int status)
{
    return status >= 0 ? 0 : status > -4096 ? status : -EINVAL;
}

static int add_stream(AVFormatContext *context, const struct coded_frame *first)
{
    AVStream *stream = avformat_new_stream(context, NULL);
    if (!stream)
        return -ENOMEM;
    AVCodecParameters *parameters = stream->codecpar;
    convert_parameters(&first->format, parameters);
    parameters->codec_id = (enum AVCodecID)first->codec->av_id;
    parameters->field_order = first->codec->predictive ? AV_FIELD_UNKNOWN : AV_FIELD_PROGRESSIVE;
    stream->sample_aspect_ratio = parameters->sample_aspect_ratio;
    av_reduce(&stream->avg_frame_rate.num, &stream->avg_frame_rate.den, first->format.fps_num,
              first->format.fps_den, INT_MAX);
    if (!first->codec->setup_bytes)
        return 0;
    /* The muxer picks the parameter sets out of the key frame's head. */
    size_t size = first->codec->setup_bytes(first->bytes, first->size);
    if (!(parameters->extradata = av_mallocz(size + AV_INPUT_BUFFER_PADDING_SIZE)))
        return -ENOMEM;
    memcpy(parameters->extradata, first->bytes, size);
    parameters->extradata_size = (int)size;
    return 0;
}

static int write_header(struct matroska *matroska, const struct coded_frame *first)
{
    uint8_t *buffer = av_malloc(BUFFER_BYTES);
    if (buffer && !(matroska->io = avio_alloc_context(buffer, BUFFER_BYTES, 1, matroska, NULL,
                                                      write_file, seek_file)))
        av_free(buffer);
    if (!matroska->io || !(matroska->packet = av_packet_alloc()) ||
        avformat_alloc_output_context2(&matroska->context, NULL, "matroska", NULL) < 0 ||
        add_stream(matroska->context, first) < 0)
        return -ENOMEM;
    matroska->context->pb = matroska->io;
    matroska->context->flush_packets = 1;
    matroska->context->avoid_negative_ts = AVFMT_AVOID_NEG_TS_DISABLED;
    av_dict_set(&matroska->context->metadata, "creation_time", "now", 0);
    AVDictionary *options = NULL;
    av_dict_set(&options, "cluster_time_limit", CLUSTER_MS, 0);
    int status = avformat_write_header(matroska->context, &options);
    av_dict_free(&options);
    return as_errno(status);
}

static int matroska_start(void **file, int fd, const struct coded_frame *first)
{
    struct matroska *matroska = calloc(1, sizeof *matroska);
    if (!matroska)
        return -ENOMEM;
    matroska->fd = fd;
    int status = write_header(matroska, first);
    if (status < 0)
        release(matroska);
    else
        *file = matroska;
    return status;
}

static int64_t stamp_of(const struct matroska *matroska, int64_t ns)
{
    return av_rescale_q(ns, (AVRational){1, NS_PER_S}, matroska->context->streams[0]->time_base);
}

static int write_packet(struct matroska *matroska, AVPacket *packet)
{
    packet->pts = MAX(packet->pts + matroska->offset, 0);
    int status = av_write_frame(matroska->context, packet);
    av_packet_unref(packet);
    return as_errno(status);
}

static int begin(struct matroska *matroska)
{
    int status = 0;
    for (unsigned i = 0; i < matroska->leaders; i++)
        matroska->offset = MAX(matroska->offset, -matroska->leading[i]->pts);
    for (unsigned i = 0; i < matroska->leaders; i++) {
        status = status < 0 ? status : write_packet(matroska, matroska->leading[i]);
        av_packet_free(&matroska->leading[i]);
    }
    matroska->leaders = 0;
    matroska->begun = true;
    return status;
}

static int matroska_add(void *file, const struct coded_frame *frame, int64_t time_ns)
{
    struct matroska *matroska = file;
    AVPacket *packet = matroska->packet;
    uint8_t prefix[CODEC_PREFIX_MAX_BYTES];
    const struct codec *codec = frame->codec;
    size_t size = codec->sample_prefix ? codec->sample_prefix(frame, prefix) : 0;
    if (av_new_packet(packet, (int)(size + frame->size)) < 0)
        return -ENOMEM;
    memcpy(packet->data, prefix, size);
    memcpy(packet->data + size, frame->bytes, frame->size);
    /* Only the time on screen is stored; the time of decoding need only rise and precede it. */
    packet->pts = stamp_of(matroska, time_ns + video_duration_ns(&frame->format, frame->shift));
    packet->dts = stamp_of(
        matroska, time_ns + video_duration_ns(&frame->format, codec->predictive ? INT8_MIN : 0));
    packet->duration = stamp_of(matroska, video_duration_ns(&frame->format, 1));
    packet->flags = frame->key ? AV_PKT_FLAG_KEY : 0;
    if (matroska->begun || !codec->predictive)
        return write_packet(matroska, packet);
    AVPacket *kept = av_packet_alloc();
    if (!kept)
        return -ENOMEM;
    av_packet_move_ref(kept, packet);
    matroska->leading[matroska->leaders++] = kept;
    return kept->pts > matroska->leading[0]->pts || matroska->leaders == MAX_LEADING
               ? begin(matroska)
               : 0;
}

static int matroska_finish(void *file)
{
    struct matroska *matroska = file;
    int status = begin(matroska), ending = av_write_trailer(matroska->context);
    release(matroska);
    return status < 0 ? status : as_errno(ending);
}

static int matroska_open(void **sink, const struct sink_options *options, struct error *error)
{
    static const struct container container = {matroska_start, matroska_add, matroska_finish};
    return recorder_open(sink, &container, options, error);
}

const struct sink_kind matroska_sink = {.open = matroska_open,
                                        .write = recorder_write,
                                        .close = recorder_close,
                                        .wants_key = recorder_wants_key};
