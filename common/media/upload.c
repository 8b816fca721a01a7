#include "common/media/upload.h"

#include "common/media/convert.h"

#include <libavutil/hwcontext.h>
#include <libswscale/swscale.h>

#define DEVICE_FRAMES 16

static const enum AVPixelFormat *formats_of(const AVCodec *codec)
{
#if LIBAVCODEC_VERSION_INT >= AV_VERSION_INT(61, 13, 100)
    const void *formats = NULL;
    avcodec_get_supported_config(NULL, codec, AV_CODEC_CONFIG_PIX_FORMAT, 0, &formats, NULL);
    return formats;
#else
    return codec->pix_fmts;
#endif
}

bool encoder_takes(const AVCodec *codec, enum AVPixelFormat pixels)
{
    const enum AVPixelFormat *known = formats_of(codec);
    while (known && *known != AV_PIX_FMT_NONE && *known != pixels)
        known++;
    return known && *known == pixels;
}

int uploader_prepare(struct uploader *uploader, AVCodecContext *context)
{
    const AVCodec *codec = context->codec;
    const AVCodecHWConfig *hardware = avcodec_get_hw_config(codec, 0);
    if (!formats_of(codec) || encoder_takes(codec, context->pix_fmt))
        return 0;
    context->pix_fmt = AV_PIX_FMT_NV12;
    if (encoder_takes(codec, context->pix_fmt) || !hardware)
        return 0;

    if (!uploader->device &&
        av_hwdevice_ctx_create(&uploader->device, hardware->device_type, NULL, NULL, 0) < 0) {
        av_log(NULL, AV_LOG_ERROR, "no %s device opens; see /dev/dri and the group render\n",
               av_hwdevice_get_type_name(hardware->device_type));
        return AVERROR(ENODEV);
    }
    if (!(context->hw_frames_ctx = av_hwframe_ctx_alloc(uploader->device)))
        return AVERROR(ENOMEM);
    AVHWFramesContext *frames = (void *)context->hw_frames_ctx->data;
    frames->sw_format = context->pix_fmt;
    frames->format = context->pix_fmt = hardware->pix_fmt;
    frames->width = context->width;
    frames->height = context->height;
    frames->initial_pool_size = DEVICE_FRAMES;
    return av_hwframe_ctx_init(context->hw_frames_ctx);
}

/* Each replaces `*frame`. */
static int repack(struct uploader *uploader, AVFrame **frame, enum AVPixelFormat pixels)
{
    AVFrame *from = *frame, *to = *frame = av_frame_alloc();
    uploader->scaler =
        sws_getCachedContext(uploader->scaler, from->width, from->height, from->format, from->width,
                             from->height, pixels, SWS_POINT, NULL, NULL, NULL);
    int status = AVERROR(ENOMEM);
    if (to && uploader->scaler) {
        to->width = from->width;
        to->height = from->height;
        to->format = pixels;
        if ((status = av_frame_get_buffer(to, 0)) >= 0)
            status = sws_scale(uploader->scaler, (const uint8_t *const *)from->data, from->linesize,
                               0, from->height, to->data, to->linesize);
    }
    av_frame_free(&from);
    return status;
}

static int move_to_device(AVBufferRef *frames, AVFrame **frame)
{
    AVFrame *from = *frame, *to = *frame = av_frame_alloc();
    int status = to ? av_hwframe_get_buffer(frames, to, 0) : AVERROR(ENOMEM);
    if (status >= 0)
        status = av_hwframe_transfer_data(to, from, 0);
    av_frame_free(&from);
    return status;
}

static int add_offset(AVFrame *frame, double offset)
{
    AVRegionOfInterest whole = {sizeof whole, .bottom = frame->height, .right = frame->width,
                                .qoffset = av_d2q(offset, INT16_MAX)};
    AVFrameSideData *data =
        av_frame_new_side_data(frame, AV_FRAME_DATA_REGIONS_OF_INTEREST, sizeof whole);
    if (data)
        memcpy(data->data, &whole, sizeof whole);
    return data ? 0 : AVERROR(ENOMEM);
}

int uploader_send(struct uploader *uploader, AVCodecContext *context, const struct picture *picture,
                  int64_t pts, bool key)
{
    AVFrame *frame = av_frame_alloc();
    if (!frame)
        return AVERROR(ENOMEM);
    convert_view(picture, frame);
    enum AVPixelFormat pixels = context->hw_frames_ctx ? AV_PIX_FMT_NV12 : context->pix_fmt;
    int status = frame->format == pixels ? 0 : repack(uploader, &frame, pixels);
    if (status >= 0 && context->hw_frames_ctx)
        status = move_to_device(context->hw_frames_ctx, &frame);
    if (status >= 0 && uploader->offsets)
        status = add_offset(frame, uploader->quantiser_offset);
    if (status >= 0) {
        frame->pts = pts;
        frame->pict_type = key ? AV_PICTURE_TYPE_I : AV_PICTURE_TYPE_NONE;
        status = avcodec_send_frame(context, frame);
    }
    av_frame_free(&frame);
    return status;
}

void uploader_clear(struct uploader *uploader)
{
    av_buffer_unref(&uploader->device);
    sws_freeContext(uploader->scaler);
    uploader->scaler = NULL;
}
