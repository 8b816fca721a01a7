/* The access units of an H.264 or H.265 input, for copying. */
#include "sender/input/unit_reader.h"

#include "common/codec/h26x/recovery.h"
#include "common/codec/h26x/sets.h"
#include "common/codecs/codecs.h"
#include "common/host/log.h"
#include "common/media/convert.h"
#include "sender/input/demux.h"

#include <libavcodec/bsf.h>
#include <math.h>

#define MAX_SHIFT 32
/* Most cameras send a key frame at least every 2 s. */
#define KEY_PATIENCE_NS (3 * NS_PER_S)

struct h26x_reader {
    struct unit_reader base;
    struct demux demux;
    AVBSFContext *to_annexb;
    AVCodecParserContext *parser; /* for the order on screen, where the input has no timestamps */
    AVCodecContext *parsed;
    AVPacket *packet;
    struct parameter_sets sets;
    struct access_unit *first; /* read to learn the format, and not yet given out */
    bool has_key;              /* in this pass over the input */
    struct recovery_finder recovery;
    int64_t skipped; /* frames before the first key frame */
    bool said_waiting, said_guessing;
    bool reorders;
    uint16_t chain;
    struct frame_grid grid;
    int64_t origin_ns;
    double order, order_offset; /* the latest count in frames, and from that to the screen */
};

static int open_filters(struct h26x_reader *reader, struct error *error)
{
    const struct demux *demux = &reader->demux;
    const struct codec *const *codec = codecs;
    enum AVCodecID id = demux->parameters->codec_id;
    while (*codec && (!(*codec)->syntax || (*codec)->av_id != (int)id))
        codec++;
    if (!*codec)
        return error_set(error, -ENOTSUP,
                         "input \"%s\" is %s, and codec copy passes only H.264 and H.265; use "
                         "codec h264 or jpeg2000",
                         demux->port.shown_name, avcodec_get_name(id));
    reader->base.codec = *codec;
    reader->sets.syntax = (*codec)->syntax;
    if (!(reader->packet = av_packet_alloc()) || !(reader->parser = av_parser_init((int)id)) ||
        !(reader->parsed = avcodec_alloc_context3(NULL)) ||
        av_bsf_alloc(av_bsf_get_by_name(reader->sets.syntax->to_annexb), &reader->to_annexb) < 0 ||
        avcodec_parameters_copy(reader->to_annexb->par_in, demux->parameters) < 0 ||
        av_bsf_init(reader->to_annexb) < 0)
        return error_set(error, -EINVAL, "input \"%s\": cannot read its parameter sets",
                         demux->port.shown_name);
    reader->parser->flags |= PARSER_FLAG_COMPLETE_FRAMES;
    reader->parsed->codec_type = AVMEDIA_TYPE_VIDEO;
    reader->parsed->codec_id = id;
    const AVCodecParameters *out = reader->to_annexb->par_out;
    sets_learn(&reader->sets, out->extradata, (size_t)out->extradata_size);
    return 0;
}

static void destroy(struct unit_reader *base)
{
    struct h26x_reader *reader = (struct h26x_reader *)base;
    free(reader->first);
    av_bsf_free(&reader->to_annexb);
    av_parser_close(reader->parser);
    avcodec_free_context(&reader->parsed);
    av_packet_free(&reader->packet);
    demux_close(&reader->demux);
    free(reader);
}

/* Flags the packet as a key frame if decoding can start at it. */
static void find_start(struct h26x_reader *reader, AVPacket *packet)
{
    if (recovery_find(&reader->recovery, reader->sets.syntax, packet->data, (size_t)packet->size,
                      packet->flags & AV_PKT_FLAG_KEY))
        packet->flags |= AV_PKT_FLAG_KEY;
    if (!reader->recovery.guessing || reader->said_guessing || !reader->sets.count)
        return;
    log_warn("input \"%s\": it sends no key frames, so receivers start at any frame, and their "
             "picture is right only after the camera has refreshed all of it; make the camera send "
             "key frames, or repeat its parameter sets at each intra refresh",
             reader->demux.port.shown_name);
    reader->said_guessing = true;
}

/* A wait for parameter sets is logged where the input is read. */
static void skip_packet(struct h26x_reader *reader, const AVPacket *packet)
{
    sets_learn(&reader->sets, packet->data, (size_t)packet->size);
    if (!reader->sets.count || reader->said_waiting ||
        ++reader->skipped * reader->demux.period_ns < KEY_PATIENCE_NS)
        return;
    log_warn("input \"%s\": waiting for a key frame; set the camera to send one every second",
             reader->demux.port.shown_name);
    reader->said_waiting = true;
}

/* Damaged packets are passed over, as a player would. */
static int next_packet(struct h26x_reader *reader, struct error *error)
{
    AVPacket *packet = reader->packet;
    for (;;) {
        av_packet_unref(packet);
        int status = demux_read(&reader->demux, packet, error);
        if (status == -ENODATA && !reader->grid.started)
            return error_set(error, -EINVAL, "input \"%s\": it holds no key frame",
                             reader->demux.port.shown_name);
        if (status == -ENODATA && reader->demux.port.options.loop && reader->has_key) {
            reader->has_key = false;
            status = demux_rewind(&reader->demux, error);
        }
        if (status < 0)
            return status;
        if (!packet->size || av_bsf_send_packet(reader->to_annexb, packet) < 0 ||
            av_bsf_receive_packet(reader->to_annexb, packet) < 0)
            continue;
        find_start(reader, packet);
        if (reader->has_key || packet->flags & AV_PKT_FLAG_KEY)
            return 0;
        skip_packet(reader, packet);
    }
}

static int find_shift(struct h26x_reader *reader, const struct access_unit *unit)
{
    const struct demux *demux = &reader->demux;
    double period_ns = (double)demux->period_ns, turn = (double)demux->turn_ns / period_ns;
    if (demux->screen_ns != NO_STAMP)
        return (int)lround(CLAMP((double)demux->screen_ns / period_ns - turn, INT8_MIN, INT8_MAX));

    uint8_t *data;
    int size;
    av_parser_parse2(reader->parser, reader->parsed, &data, &size, reader->packet->data,
                     reader->packet->size, 0, 0, 0);
    /* The count starts again at an IDR picture; the parser keeps 2^16 on top of it. */
    double order =
        (double)(int16_t)reader->parser->output_picture_number / reader->sets.syntax->order_step;
    reader->reorders |= !unit->key && order < reader->order && order > reader->order - MAX_SHIFT;
    reader->order = order;
    if (!reader->has_key || (unit->key && order == 0) ||
        fabs(order + reader->order_offset - turn) > MAX_SHIFT)
        reader->order_offset = turn - order;
    return reader->reorders ? (int)lround(order + reader->order_offset - turn) : 0;
}

static int next_unit(struct h26x_reader *reader, struct access_unit **unit, struct error *error)
{
    int status = next_packet(reader, error);
    if (status < 0)
        return status;
    AVPacket *packet = reader->packet;
    /* In an open group, the frames behind this key frame refer to some that were not sent. */
    bool follows_gap = !reader->has_key || reader->demux.follows_skip;
    if (follows_gap && reader->base.codec->splice && av_packet_make_writable(packet) == 0)
        reader->base.codec->splice(packet->data, (size_t)packet->size);
    *unit = sets_make_unit(&reader->sets, packet->data, (size_t)packet->size,
                           packet->flags & AV_PKT_FLAG_KEY);
    if (*unit && reader->demux.orientation)
        *unit = unit_orient(reader->sets.syntax, *unit, reader->demux.orientation);
    return *unit ? 0 : error_set(error, -ENOMEM, "out of memory");
}

/* Returns whether the key frame gives a picture, whose format is then the reader's. */
static bool learn_format(struct h26x_reader *reader, const struct access_unit *unit)
{
    AVCodecContext *decoder =
        avcodec_alloc_context3(avcodec_find_decoder(reader->parsed->codec_id));
    AVPacket *packet = av_packet_alloc();
    AVFrame *frame = av_frame_alloc();
    bool known = decoder && packet && frame && av_new_packet(packet, (int)unit->size) == 0;
    if (known) {
        memcpy(packet->data, unit->bytes, unit->size);
        decoder->flags2 |= AV_CODEC_FLAG2_SHOW_ALL;
        known =
            avcodec_open2(decoder, NULL, NULL) >= 0 && avcodec_send_packet(decoder, packet) >= 0 &&
            avcodec_send_packet(decoder, NULL) >= 0 && avcodec_receive_frame(decoder, frame) >= 0;
    }
    if (known) {
        if (reader->demux.aspect.num)
            frame->sample_aspect_ratio = reader->demux.aspect;
        convert_describe(frame, &reader->base.format);
        reader->reorders = decoder->has_b_frames || reader->demux.parameters->video_delay;
    }
    av_frame_free(&frame);
    av_packet_free(&packet);
    avcodec_free_context(&decoder);
    return known;
}

static int describe(struct h26x_reader *reader, struct error *error)
{
    struct video_format *format = &reader->base.format;
    int status;
    while ((status = next_unit(reader, &reader->first, error)) == 0 &&
           !learn_format(reader, reader->first)) {
        free(reader->first);
        reader->first = NULL;
    }
    reader->origin_ns = reader->demux.turn_ns;
    format->fps_num = (uint32_t)reader->demux.frame_rate.num;
    format->fps_den = (uint32_t)reader->demux.frame_rate.den;
    if (status == 0 && !video_format_valid(format))
        return error_set(error, -ENOTSUP, "input \"%s\": %ux%u is larger than 4096x2160",
                         reader->demux.port.shown_name, format->width, format->height);
    return status;
}

static int read_unit(struct unit_reader *base, struct access_unit **unit, struct frame_time *time,
                     struct error *error)
{
    struct h26x_reader *reader = (struct h26x_reader *)base;
    struct demux *demux = &reader->demux;
    *unit = reader->first;
    reader->first = NULL;
    int status = *unit ? 0 : next_unit(reader, unit, error);
    if (status < 0)
        return status;
    unit_link(&reader->sets, *unit, &reader->chain);
    (*unit)->shift = find_shift(reader, *unit);
    (*unit)->hidden = reader->packet->flags & AV_PKT_FLAG_DISCARD;
    reader->has_key = true;
    time->stamp_ns = demux_stamp_ns(demux, reader->packet->pts);
    time->time_ns = demux->turn_ns - reader->origin_ns;
    time->place = frame_grid_place(&reader->grid, time->time_ns, (double)demux->period_ns);
    demux_pace(demux, demux->turn_ns, time);
    return 0;
}

int unit_reader_open(struct unit_reader **reader, const struct input_options *options,
                     struct error *error)
{
    struct h26x_reader *made = calloc(1, sizeof *made);
    if (!made)
        return error_set(error, -ENOMEM, "out of memory");
    made->base = (struct unit_reader){.read = read_unit, .destroy = destroy};
    int status = demux_open(&made->demux, options, error);
    if (status < 0 || (status = open_filters(made, error)) < 0 ||
        (status = describe(made, error)) < 0)
        destroy(&made->base);
    else
        *reader = &made->base;
    return status;
}
