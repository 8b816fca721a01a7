#include "common/codec/h26x/reader.h"

#include "common/base/util.h"
#include "common/codec/h26x/sets.h"
#include "common/media/convert.h"
#include "common/media/demux.h"

#include <libavcodec/avcodec.h>
#include <libavcodec/bsf.h>
#include <math.h>

#define MAX_SHIFT 32
#define MAX_BEHIND_S 1.0
#define ORDER_STEP 2 /* of the picture order count from one frame to the next: one a field */

struct h264_reader {
    struct unit_reader base;
    struct demux demux;
    AVBSFContext *to_annexb;
    AVCodecParserContext *parser; /* for the order on screen, where the input has no timestamps */
    AVCodecContext *parsed;
    AVPacket *packet;
    struct parameter_sets sets;
    bool has_key; /* in this pass over the input */
    uint16_t chain;
    struct input_clock clock;
    int64_t place;
    double screen_offset; /* from a frame's own mark to its place on screen, in frame periods */
};

static int describe(struct h264_reader *reader, struct error *error)
{
    struct demux *demux = &reader->demux;
    const AVCodecParameters *parameters = demux->stream->codecpar;
    if (parameters->codec_id != AV_CODEC_ID_H264)
        return error_set(
            error, -ENOTSUP,
            "input \"%s\" is %s, and codec copy passes only H.264; use codec h264 or jpeg2000",
            demux->shown_name, avcodec_get_name(parameters->codec_id));
    if (parameters->format < 0 || !parameters->width)
        return error_set(error, -EINVAL, "input \"%s\": it has sent no key frame",
                         demux->shown_name);
    AVFrame frame = {
        .width = parameters->width,
        .height = parameters->height,
        .format = parameters->format,
        .color_range = parameters->color_range,
        .colorspace = parameters->color_space,
        .color_primaries = parameters->color_primaries,
        .color_trc = parameters->color_trc,
        .chroma_location = parameters->chroma_location,
        .sample_aspect_ratio = av_guess_sample_aspect_ratio(demux->context, demux->stream, NULL),
    };
    convert_describe(&frame, &reader->base.format);
    reader->base.format.fps_num = (uint32_t)demux->frame_rate.num;
    reader->base.format.fps_den = (uint32_t)demux->frame_rate.den;
    if (!video_format_valid(&reader->base.format))
        return error_set(error, -ENOTSUP, "input \"%s\": %dx%d is larger than 4096x2160",
                         demux->shown_name, frame.width, frame.height);
    return 0;
}

static int open_filters(struct h264_reader *reader, struct error *error)
{
    if (!(reader->packet = av_packet_alloc()) ||
        !(reader->parser = av_parser_init(AV_CODEC_ID_H264)) ||
        !(reader->parsed = avcodec_alloc_context3(NULL)) ||
        av_bsf_alloc(av_bsf_get_by_name("h264_mp4toannexb"), &reader->to_annexb) < 0 ||
        avcodec_parameters_copy(reader->to_annexb->par_in, reader->demux.stream->codecpar) < 0 ||
        av_bsf_init(reader->to_annexb) < 0)
        return error_set(error, -EINVAL, "input \"%s\": cannot read its H.264 parameter sets",
                         reader->demux.shown_name);
    reader->parser->flags |= PARSER_FLAG_COMPLETE_FRAMES;
    reader->parsed->codec_type = AVMEDIA_TYPE_VIDEO;
    reader->parsed->codec_id = AV_CODEC_ID_H264;
    const AVCodecParameters *out = reader->to_annexb->par_out;
    sets_learn(&reader->sets, out->extradata, (size_t)out->extradata_size);
    return 0;
}

static void destroy(struct unit_reader *base)
{
    struct h264_reader *reader = (struct h264_reader *)base;
    av_bsf_free(&reader->to_annexb);
    av_parser_close(reader->parser);
    avcodec_free_context(&reader->parsed);
    av_packet_free(&reader->packet);
    demux_close(&reader->demux);
    free(reader);
}

static double grid_fps(const struct h264_reader *reader)
{
    return (double)reader->base.format.fps_num / reader->base.format.fps_den;
}

/* Damaged packets are passed over, as a player would. */
static int next_packet(struct h264_reader *reader, struct error *error)
{
    AVPacket *packet = reader->packet;
    for (;;) {
        av_packet_unref(packet);
        int status = demux_read(&reader->demux, packet, error);
        if (status == -ENODATA && reader->place < 0)
            return error_set(error, -EINVAL, "input \"%s\": it holds no key frame",
                             reader->demux.shown_name);
        if (status == -ENODATA && reader->demux.options.loop && reader->has_key) {
            reader->has_key = reader->clock.has_stamp = false;
            status = demux_rewind(&reader->demux, error);
        }
        if (status < 0)
            return status;
        if (!packet->size || av_bsf_send_packet(reader->to_annexb, packet) < 0 ||
            av_bsf_receive_packet(reader->to_annexb, packet) < 0)
            continue;
        if (reader->has_key || packet->flags & AV_PKT_FLAG_KEY)
            return 0;
        sets_learn(&reader->sets, packet->data, (size_t)packet->size);
    }
}

static int find_shift(struct h264_reader *reader, bool key)
{
    const AVPacket *packet = reader->packet;
    if (!reader->demux.stream->codecpar->video_delay)
        return 0;
    double mark = (double)packet->pts * av_q2d(reader->demux.stream->time_base) * grid_fps(reader);
    bool afresh = !reader->has_key;
    if (reader->demux.context->iformat->flags & AVFMT_NOTIMESTAMPS ||
        packet->pts == AV_NOPTS_VALUE) {
        uint8_t *data;
        int size;
        av_parser_parse2(reader->parser, reader->parsed, &data, &size, packet->data, packet->size,
                         0, 0, 0);
        /* The count starts again at an IDR picture; the parser keeps 2^16 on top of it. */
        mark = (double)(int16_t)reader->parser->output_picture_number / ORDER_STEP;
        afresh |= key && mark == 0;
    }
    if (afresh || fabs(mark + reader->screen_offset - (double)reader->place) > MAX_SHIFT)
        reader->screen_offset = (double)reader->place - mark;
    return (int)lround(mark + reader->screen_offset - (double)reader->place);
}

static int read_unit(struct unit_reader *base, struct access_unit **unit, int64_t *place,
                     struct error *error)
{
    struct h264_reader *reader = (struct h264_reader *)base;
    int status = next_packet(reader, error);
    if (status < 0)
        return status;
    const AVPacket *packet = reader->packet;
    bool key = packet->flags & AV_PKT_FLAG_KEY;
    /* No frame may be left out, so one whose place is taken gets the next. */
    double time_s = demux_time_s(&reader->demux, &reader->clock, packet->dts);
    *place = reader->place = MAX((int64_t)(time_s * grid_fps(reader)), reader->place + 1);
    if ((double)*place / grid_fps(reader) > time_s + MAX_BEHIND_S)
        return error_set(error, -ERANGE,
                         "input \"%s\": its frame rate has risen above %.4g, which codec copy "
                         "cannot follow in mid-stream",
                         reader->demux.shown_name, grid_fps(reader));
    if (!(*unit = sets_make_unit(&reader->sets, packet->data, (size_t)packet->size, key)))
        return error_set(error, -ENOMEM, "out of memory");
    unit_link(*unit, &reader->chain);
    (*unit)->shift = find_shift(reader, key);
    reader->has_key = true;
    return 0;
}

int h264_reader_open(struct unit_reader **reader, const struct input_options *options,
                     struct error *error)
{
    struct h264_reader *made = calloc(1, sizeof *made);
    if (!made)
        return error_set(error, -ENOMEM, "out of memory");
    made->base = (struct unit_reader){.read = read_unit, .destroy = destroy};
    made->place = -1;
    int status = demux_open(&made->demux, options, error);
    if (status < 0 || (status = describe(made, error)) < 0 ||
        (status = open_filters(made, error)) < 0)
        destroy(&made->base);
    else
        *reader = &made->base;
    return status;
}
