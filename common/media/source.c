#include "common/media/source.h"

#include "common/base/util.h"
#include "common/media/convert.h"
#include "common/media/deinterlace.h"

#include <libavcodec/avcodec.h>
#include <math.h>

struct source {
    struct demux demux;
    AVCodecContext *decoder;
    AVPacket *packet;
    AVFrame *frame;
    bool frame_waits; /* decoded, and not yet given out */
    bool pass_had_frame;
    struct deinterlacer deinterlacer;
    struct converter converter;
    struct video_format format;

    struct input_clock clock;
    int64_t number;

    struct picture *current, *coming; /* for source_read_next */
    int64_t coming_number, next_number;
};

static int open_decoder(struct source *source, struct error *error)
{
    const AVCodecParameters *parameters = source->demux.stream->codecpar;
    const AVCodec *codec = avcodec_find_decoder(parameters->codec_id);
    avcodec_free_context(&source->decoder);
    source->decoder = codec ? avcodec_alloc_context3(codec) : NULL;
    if (source->decoder && avcodec_parameters_to_context(source->decoder, parameters) >= 0) {
        /* Frame threads would delay a live source by a frame each. */
        source->decoder->thread_count = 0;
        if (input_is_live(source->demux.options.name) || source->demux.pipe)
            source->decoder->thread_type = FF_THREAD_SLICE;
        if (avcodec_open2(source->decoder, codec, NULL) >= 0)
            return 0;
    }
    return error_set(error, -ENOTSUP, "input \"%s\": FFmpeg cannot decode its %s video",
                     source->demux.shown_name, avcodec_get_name(parameters->codec_id));
}

/* Damaged packets are passed over, as a player would. */
static int decode_frame(struct source *source, struct error *error)
{
    for (;;) {
        int status = avcodec_receive_frame(source->decoder, source->frame);
        if (status >= 0)
            return 0;
        if (status == AVERROR_EOF)
            return -ENODATA;
        status = demux_read(&source->demux, source->packet, error);
        if (status < 0 && status != -ENODATA)
            return status;
        avcodec_send_packet(source->decoder, status == 0 ? source->packet : NULL);
        av_packet_unref(source->packet);
    }
}

static int progressive_frame(struct source *source, struct error *error)
{
    for (;;) {
        int status = decode_frame(source, error);
        bool end = status == -ENODATA;
        if ((status < 0 && !end) ||
            !(source->deinterlacer.graph || source->frame->interlaced_frame))
            return status;
        status = deinterlace(&source->deinterlacer, source->frame, end);
        if (status >= 0 || end)
            return status >= 0 ? 0 : -ENODATA;
        /* A picture too small to deinterlace goes as it is. */
        if (status != AVERROR(EAGAIN) && source->frame->buf[0])
            return 0;
    }
}

static int next_frame(struct source *source, struct error *error)
{
    av_frame_unref(source->frame);
    int status = progressive_frame(source, error);
    if (status == -ENODATA && source->demux.options.loop && source->pass_had_frame) {
        source->clock.has_stamp = false;
        if ((status = demux_rewind(&source->demux, error)) == 0 &&
            (status = open_decoder(source, error)) == 0)
            status = progressive_frame(source, error);
    }
    source->pass_had_frame = status == 0;
    return status;
}

static int choose_format(struct source *source, struct error *error)
{
    const struct input_options *options = &source->demux.options;
    struct video_format *format = &source->format;
    AVFrame *frame = source->frame;
    frame->sample_aspect_ratio =
        av_guess_sample_aspect_ratio(source->demux.context, source->demux.stream, frame);
    convert_describe(frame, format);
    if (options->grey)
        format->chroma = CHROMA_GREY;
    if (options->width && (options->width != format->width || options->height != format->height)) {
        /* The pixels change shape, so that the picture keeps its own. */
        int num, den;
        av_reduce(&num, &den, (int64_t)MAX(format->aspect_num, 1) * format->width * options->height,
                  (int64_t)MAX(format->aspect_den, 1) * format->height * options->width,
                  UINT16_MAX);
        format->aspect_num = (uint16_t)num;
        format->aspect_den = (uint16_t)den;
        format->width = options->width;
        format->height = options->height;
    }
    AVRational rate = source->demux.frame_rate;
    if (options->fps > 0 && options->fps < av_q2d(rate) * 0.9995)
        rate = av_d2q(options->fps, 100000);
    format->fps_num = (uint32_t)rate.num;
    format->fps_den = (uint32_t)rate.den;
    if (video_format_valid(format))
        return 0;
    return error_set(error, -EINVAL,
                     "input \"%s\": %ux%u is larger than 4096x2160; scale it with --size",
                     source->demux.shown_name, format->width, format->height);
}

int source_open(struct source **source, const struct input_options *options,
                const struct video_format *format, struct error *error)
{
    struct source *made = calloc(1, sizeof *made);
    if (!made)
        return error_set(error, -ENOMEM, "out of memory");
    made->number = -1;
    made->packet = av_packet_alloc();
    made->frame = av_frame_alloc();
    int status = demux_open(&made->demux, options, error);
    if (status == 0 && (!made->packet || !made->frame))
        status = error_set(error, -ENOMEM, "out of memory");
    if (status == 0 && (status = open_decoder(made, error)) == 0 &&
        (status = next_frame(made, error)) == -ENODATA)
        status = error_set(error, -EINVAL, "input \"%s\": it holds no picture that can be decoded",
                           made->demux.shown_name);
    if (status == 0 && format)
        made->format = *format;
    else if (status == 0)
        status = choose_format(made, error);
    if (status < 0) {
        source_close(made);
        return status;
    }
    made->frame_waits = true;
    *source = made;
    return 0;
}

void source_close(struct source *source)
{
    if (!source)
        return;
    picture_unref(source->current);
    picture_unref(source->coming);
    converter_clear(&source->converter);
    deinterlacer_clear(&source->deinterlacer);
    avcodec_free_context(&source->decoder);
    av_packet_free(&source->packet);
    av_frame_free(&source->frame);
    demux_close(&source->demux);
    free(source);
}

const struct video_format *source_format(const struct source *source)
{
    return &source->format;
}

/* The place on the grid of the frame just decoded. */
static int64_t place_frame(struct source *source)
{
    double time_s =
        demux_time_s(&source->demux, &source->clock, source->frame->best_effort_timestamp);
    return (int64_t)(time_s * source->format.fps_num / source->format.fps_den);
}

int source_read(struct source *source, struct picture **picture, int64_t *number,
                struct error *error)
{
    do {
        int status = source->frame_waits ? 0 : next_frame(source, error);
        if (status < 0)
            return status;
        source->frame_waits = false;
        *number = place_frame(source);
    } while (*number <= source->number);
    source->number = *number;
    *picture = convert_frame(&source->converter, source->frame, &source->format);
    if (!*picture)
        return error_set(error, -EIO, "input \"%s\": cannot convert its pictures",
                         source->demux.shown_name);
    return 0;
}

int source_read_next(struct source *source, struct picture **picture, struct error *error)
{
    if (!source->coming) {
        int status = source_read(source, &source->coming, &source->coming_number, error);
        if (status < 0)
            return status;
    }
    if (source->coming_number <= source->next_number++ || !source->current) {
        picture_unref(source->current);
        source->current = source->coming;
        source->coming = NULL;
    }
    *picture = picture_ref(source->current);
    return 0;
}

bool source_can_reopen(const struct source *source)
{
    return !source->demux.pipe && !input_is_live(source->demux.options.name);
}

double source_length(const struct source *source)
{
    double seconds = (double)MAX(source->demux.context->duration, 0) / AV_TIME_BASE;
    return seconds * source->format.fps_num / source->format.fps_den;
}
