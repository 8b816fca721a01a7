#include "common/codec/h26x/decoder.h"

#include "common/base/util.h"
#include "common/codec/h26x/frame_gap.h"
#include "common/codec/h26x/recovery.h"
#include "common/media/convert.h"
#include "common/media/straighten.h"

#include <libavcodec/avcodec.h>

/* A camera may change its size in mid-stream, and coded pictures have margins. */
#define MAX_PIXELS (VIDEO_MAX_PIXELS + 128 * VIDEO_MAX_SIDE)

struct h26x_decoder {
    struct decoder base;
    struct video_format format;
    const struct nal_syntax *syntax;
    struct recovery_wait recovery;
    struct frame_gap gap;
    AVCodecContext *context;
    AVPacket *packet;
    AVFrame *frame;
    struct straightener straightener;
    struct converter converter;
};

static void destroy(struct decoder *base)
{
    struct h26x_decoder *decoder = (struct h26x_decoder *)base;

    avcodec_free_context(&decoder->context);
    av_packet_free(&decoder->packet);
    av_frame_free(&decoder->frame);
    straightener_clear(&decoder->straightener);
    converter_clear(&decoder->converter);
    free(decoder);
}

/* A failure here costs only the pictures that the stand-in would have saved. */
static void bridge_gap(struct h26x_decoder *decoder, const uint8_t *bytes, size_t size)
{
    uint8_t stand_in[FRAME_GAP_MAX_BYTES];
    size_t length = frame_gap_bridge(&decoder->gap, decoder->syntax, bytes, size, stand_in);
    if (!length || av_new_packet(decoder->packet, (int)length) < 0)
        return;
    memcpy(decoder->packet->data, stand_in, length);
    decoder->packet->flags |= AV_PKT_FLAG_DISCARD;
    avcodec_send_packet(decoder->context, decoder->packet);
    av_packet_unref(decoder->packet);
}

static int feed(struct decoder *base, const uint8_t *bytes, size_t size, int64_t place)
{
    struct h26x_decoder *decoder = (struct h26x_decoder *)base;
    if (bytes) {
        if (decoder->syntax->numbers_frames)
            bridge_gap(decoder, bytes, size);
        if (av_new_packet(decoder->packet, (int)size) < 0)
            return -ENOMEM;
        memcpy(decoder->packet->data, bytes, size);
        decoder->packet->pts = place;
        if (recovery_is_pending(&decoder->recovery, decoder->syntax, bytes, size))
            decoder->packet->flags |= AV_PKT_FLAG_DISCARD;
    }
    int status = avcodec_send_packet(decoder->context, bytes ? decoder->packet : NULL);
    av_packet_unref(decoder->packet);
    return status < 0 ? -EBADMSG : 0;
}

static struct picture *take(struct decoder *base, int64_t *place)
{
    struct h26x_decoder *decoder = (struct h26x_decoder *)base;
    AVFrame *frame = decoder->frame;
    for (bool ready = false; !ready;) {
        int status = avcodec_receive_frame(decoder->context, frame);
        frame->pkt_dts = frame->pts;
        ready = (status >= 0 || status == AVERROR_EOF) &&
                straighten(&decoder->straightener, frame, status < 0);
        if (!ready && status < 0)
            return NULL;
    }
    *place = frame->pkt_dts;
    struct video_format format = decoder->format;
    if (decoder->straightener.orientation & ORIENT_TRANSPOSE) {
        format.width = decoder->format.height;
        format.height = decoder->format.width;
        format.aspect_num = decoder->format.aspect_den;
        format.aspect_den = decoder->format.aspect_num;
    }
    struct picture *picture = convert_frame(&decoder->converter, frame, &format);
    av_frame_unref(decoder->frame);
    return picture;
}

struct decoder *h26x_decoder_new(const struct codec *codec, const struct video_format *format,
                                 unsigned threads)
{
    struct h26x_decoder *decoder = calloc(1, sizeof *decoder);
    if (!decoder)
        return NULL;
    decoder->base = (struct decoder){feed, take, destroy};
    decoder->format = *format;
    decoder->converter.sharp = true;
    decoder->syntax = codec->syntax;
    decoder->packet = av_packet_alloc();
    decoder->frame = av_frame_alloc();
    decoder->context = avcodec_alloc_context3(avcodec_find_decoder((enum AVCodecID)codec->av_id));
    if (decoder->packet && decoder->frame && decoder->context) {
        /* Frame threads would delay every picture by a frame each. */
        decoder->context->thread_type = FF_THREAD_SLICE;
        decoder->context->thread_count = (int)threads;
        decoder->context->max_pixels = MAX_PIXELS;
        if (!codec->syntax->library_recovers)
            decoder->context->flags |= AV_CODEC_FLAG_OUTPUT_CORRUPT;
        if (avcodec_open2(decoder->context, NULL, NULL) >= 0)
            return &decoder->base;
    }
    destroy(&decoder->base);
    return NULL;
}
