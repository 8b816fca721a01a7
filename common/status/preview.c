#include "common/status/preview.h"

#include "common/base/util.h"

#include <libavcodec/avcodec.h>
#include <math.h>

#define MAX_SIDE 960.0
#define QUANTISER 4

/* JFIF has square pixels, the full range and the matrix of BT.601. */
static struct video_format preview_format(const struct video_format *from)
{
    double width =
        from->aspect_den ? (double)from->width * from->aspect_num / from->aspect_den : from->width;
    double scale = MIN(MAX_SIDE / MAX(width, from->height), 1);
    return (struct video_format){
        .width = (unsigned)MAX(lround(width * scale), 2),
        .height = (unsigned)MAX(lround(from->height * scale), 2),
        .chroma = CHROMA_420,
        .depth = 8,
        .full_range = true,
        .matrix = AVCOL_SPC_BT470BG,
    };
}

static int encode(const struct picture *picture, AVCodecContext *encoder, AVFrame *frame,
                  AVPacket *jpeg)
{
    convert_view(picture, frame);
    encoder->width = frame->width;
    encoder->height = frame->height;
    encoder->pix_fmt = frame->format = AV_PIX_FMT_YUVJ420P;
    encoder->time_base = (AVRational){1, 1};
    encoder->flags |= AV_CODEC_FLAG_QSCALE;
    encoder->global_quality = frame->quality = QUANTISER * FF_QP2LAMBDA;
    encoder->thread_count = 1;
    int status = avcodec_open2(encoder, NULL, NULL);
    if (status >= 0 && (status = avcodec_send_frame(encoder, frame)) >= 0)
        status = avcodec_receive_packet(encoder, jpeg);
    return status;
}

int preview_encode(struct converter *converter, struct picture *picture, AVPacket *jpeg)
{
    struct video_format format = preview_format(&picture->format);
    struct picture *small = convert_picture(converter, picture, &format);
    AVCodecContext *encoder = avcodec_alloc_context3(avcodec_find_encoder(AV_CODEC_ID_MJPEG));
    AVFrame *frame = av_frame_alloc();
    int status = small && encoder && frame ? encode(small, encoder, frame, jpeg) : -ENOMEM;
    av_frame_free(&frame);
    avcodec_free_context(&encoder);
    picture_unref(small);
    return status;
}
