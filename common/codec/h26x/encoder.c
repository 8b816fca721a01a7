#include "common/codec/h26x/encoder.h"

#include "common/base/util.h"
#include "common/codec/h26x/quantiser.h"
#include "common/codec/h26x/rate_factor.h"
#include "common/codec/h26x/rate_steps.h"
#include "common/codec/h26x/sets.h"
#include "common/host/clock.h"
#include "common/media/convert.h"
#include "common/media/ffmpeg_log.h"
#include "common/media/upload.h"

#include <libavcodec/avcodec.h>
#include <libavutil/intreadwrite.h>
#include <libavutil/opt.h>
#include <math.h>

/* Frames may differ in size as far as this much buffer, in frames, evens out. */
#define BUFFER_FRAMES 1.5
/* With at least this many frames' bytes to borrow, x264 holds its quality steady and not its size.
 * Its rate is then capped at PEAK_RATIO times the aim. */
#define STEADY_FRAMES 2
#define PEAK_RATIO 2
#define RETUNE_RATIO 1.01
/* A thread has a slice of its own, which costs bits in small pictures. */
#define SLICE_PIXELS 400e3
#define MAX_HELD 4
/* An encoder that gives at most one packet for each picture never catches up after a late one. It
 * is opened again only beyond this delay, which is half of FFmpeg's queue for V4L2. */
#define MAX_LAG 8
/* Hardware answers in its own time. One that has not by now waits for another picture. */
#define ANSWER_NS (250 * NS_PER_MS)

/* Of x264. The first adds rate-distortion mode decision, which gains 0.35 dB of medium's 0.45 in
 * half its time. Measured on three clips, the others take 0.6, 0.4 and 0.27 of its time, and lose
 * 0.25, 1.1 and 1.3 dB. */
static const char *const presets[] = {"faster", "faster", "veryfast", "superfast"};

struct h26x_encoder {
    struct unit_encoder base;
    const AVCodec *codec;
    const char *options;
    struct video_format full_format, format; /* as the encoder takes it, unscaled and at present */
    unsigned shrink;
    unsigned threads;
    AVCodecContext *context;
    struct uploader uploader;
    AVPacket *packet;
    struct converter converter;
    struct parameter_sets sets;
    struct quantiser quantiser;     /* for x265 */
    double bytes, made_bytes;       /* the set rate, and the latest frame */
    struct rate_factor rate_factor; /* for x264, while frames have time to spare */
    struct rate_steps rate_steps;
    struct key_allowance key_allowance;
    bool answers_later;    /* a unit may come while we wait, without another picture */
    bool wait_helped;      /* one has come so */
    unsigned step;         /* of the presets */
    unsigned sweep_frames; /* of its intra refresh, or 0 */
    int64_t frames, units; /* since it was opened */
    uint16_t chain;
};

static const AVCodec *find_codec(const struct codec *ours, const char *name)
{
    const AVCodec *codec =
        avcodec_find_encoder_by_name(*name ? name : ours->syntax->default_encoder);
    return codec && (int)codec->id == ours->av_id ? codec : NULL;
}

static int apply_options(AVCodecContext *context, const char *options, struct error *error)
{
    AVDictionary *parsed = NULL;
    int status = av_dict_parse_string(&parsed, options, "=", ":", 0) < 0
                     ? error_set(error, -EINVAL,
                                 "encoder-options \"%s\" is not key=value:key=value", options)
                     : 0;
    for (const AVDictionaryEntry *one = NULL;
         status == 0 && (one = av_dict_get(parsed, "", one, AV_DICT_IGNORE_SUFFIX));)
        if (av_opt_set(context, one->key, one->value, AV_OPT_SEARCH_CHILDREN) < 0)
            status = error_set(error, -EINVAL,
                               "encoder-options: %s does not take %s=%s; see ffmpeg -h encoder=%s",
                               context->codec->name, one->key, one->value, context->codec->name);
    av_dict_free(&parsed);
    return status;
}

int h26x_encoder_check(const struct codec *wanted, const char *name, const char *options,
                       struct error *error)
{
    const AVCodec *codec = find_codec(wanted, name);
    if (codec) {
        AVCodecContext *context = avcodec_alloc_context3(codec);
        int status = context ? apply_options(context, options, error)
                             : error_set(error, -ENOMEM, "out of memory");
        avcodec_free_context(&context);
        return status;
    }
    char known[256] = "";
    for (void *at = NULL; (codec = av_codec_iterate(&at));)
        if ((int)codec->id == wanted->av_id && av_codec_is_encoder(codec))
            snprintf(known + strlen(known), sizeof known - strlen(known), "%s%s",
                     *known ? ", " : "", codec->name);
    return error_set(error, -EINVAL, "encoder \"%s\" makes no %s; this FFmpeg has: %s",
                     *name ? name : wanted->syntax->default_encoder, wanted->traits->title, known);
}

static double frames_a_second(const struct h26x_encoder *encoder)
{
    return (double)encoder->format.fps_num / encoder->format.fps_den;
}

static bool is_x264(const struct h26x_encoder *encoder)
{
    return !strcmp(encoder->codec->name, "libx264");
}

static bool is_x265(const struct h26x_encoder *encoder)
{
    return !strcmp(encoder->codec->name, "libx265");
}

static void set_rate(struct h26x_encoder *encoder, double bytes)
{
    AVCodecContext *context = encoder->context;
    encoder->bytes = bytes;
    encoder->made_bytes = 0;
    encoder->rate_steps = (struct rate_steps){0};
    context->rc_max_rate = llround(MAX(8 * bytes * frames_a_second(encoder), 2000));
    context->bit_rate = is_x264(encoder) ? 0 : context->rc_max_rate;
    context->rc_buffer_size = (int)MAX(8 * bytes * BUFFER_FRAMES, 2000);
}

static unsigned slice_threads(const struct h26x_encoder *encoder)
{
    return (unsigned)CLAMP(encoder->format.width * encoder->format.height / SLICE_PIXELS, 1,
                           encoder->threads);
}

static bool has_own_preset(const struct h26x_encoder *encoder)
{
    return strstr(encoder->options, "preset");
}

/* By the pixels a second of each thread, and the host's speed_up. A user's own preset stays. */
static unsigned preset_step(const struct h26x_encoder *encoder)
{
    double load = encoder->format.width * encoder->format.height * frames_a_second(encoder) /
                  slice_threads(encoder);
    unsigned speed_up = (is_x264(encoder) || is_x265(encoder)) && !has_own_preset(encoder)
                            ? encoder->base.speed_up
                            : 0;
    unsigned step = (load >= 4e6) + (load >= 16e6) + speed_up;
    return is_x264(encoder) ? MIN(step + (load >= 7e6), COUNT_OF(presets) - 1)
                            : MIN(step, QUANTISER_PRESETS - 1);
}

/* Only x264 can refresh. x265 lets motion leak from the stale part into the refreshed one. */
static unsigned sweep_frames(const struct h26x_encoder *encoder)
{
    return is_x264(encoder) ? encoder->base.sweep_frames : 0;
}

static void set_low_delay(const struct h26x_encoder *encoder, AVCodecContext *context)
{
    /* Each encoder has its own words for it, and ignores the others. */
    static const char *const words[][2] = {{"forced-idr", "1"},
                                           {"zerolatency", "1"},
                                           {"delay", "0"},
                                           {"async_depth", "1"},
                                           {"usage", "ultralowlatency"}};
    for (size_t i = 0; context->codec->priv_class && i < COUNT_OF(words); i++)
        av_opt_set(context->priv_data, words[i][0], words[i][1], 0);
    context->max_b_frames = 0;
    context->thread_type = FF_THREAD_SLICE;
    context->thread_count = (int)slice_threads(encoder);
    context->gop_size = is_x264(encoder) ? 1 << 30 : UINT16_MAX;
    context->keyint_min = 1;
    if (!is_x264(encoder))
        return;
    /* With so small a buffer, x264 falls a third short of a constant rate. Asked instead for the
     * best quality under a cap, it fills the cap. */
    av_opt_set(context->priv_data, "crf", "1", 0);
    context->qmax = MOST_QP;
    av_opt_set(context->priv_data, "tune", "zerolatency,psnr", 0);
    if (sweep_frames(encoder)) {
        av_opt_set(context->priv_data, "intra-refresh", "1", 0);
        context->gop_size = (int)sweep_frames(encoder);
        context->refs = 1;
    }
    unsigned step = preset_step(encoder);
    av_opt_set(context->priv_data, "preset", presets[step], 0);
    if (!step && !has_own_preset(encoder))
        context->me_subpel_quality = 6;
}

static int open_context(struct h26x_encoder *encoder, double bytes, struct error *error)
{
    AVCodecParameters *parameters = avcodec_parameters_alloc();
    if (parameters) {
        parameters->codec_id = encoder->codec->id;
        convert_parameters(&encoder->format, parameters);
    }
    avcodec_free_context(&encoder->context);
    AVCodecContext *context = encoder->context = avcodec_alloc_context3(encoder->codec);
    int status = context && parameters ? avcodec_parameters_to_context(context, parameters) : -1;
    avcodec_parameters_free(&parameters);
    if (status < 0)
        return error_set(error, -ENOMEM, "out of memory");
    av_reduce(&context->framerate.num, &context->framerate.den, encoder->format.fps_num,
              encoder->format.fps_den, INT_MAX);
    context->time_base = av_inv_q(context->framerate);
    set_rate(encoder, bytes);
    set_low_delay(encoder, context);
    encoder->frames = encoder->units = 0;
    encoder->step = preset_step(encoder);
    encoder->sweep_frames = sweep_frames(encoder);
    encoder->base.refreshes = encoder->sweep_frames > 0;
    ffmpeg_forget();
    if (is_x265(encoder))
        quantiser_prepare(context, encoder->step);
    status = apply_options(context, encoder->options, error);
    if (is_x265(encoder))
        quantiser_take_over(context);
    if (status == 0 && ((status = uploader_prepare(&encoder->uploader, context)) < 0 ||
                        (status = avcodec_open2(context, NULL, NULL)) < 0))
        status = error_set(error, -EIO,
                           "encoder %s does not start for %ux%u pictures: %s; check it with "
                           "ffmpeg, or use %s",
                           encoder->codec->name, encoder->format.width, encoder->format.height,
                           *ffmpeg_reason() ? ffmpeg_reason() : av_err2str(status),
                           encoder->sets.syntax->default_encoder);
    if (status < 0)
        avcodec_free_context(&encoder->context);
    else
        sets_learn(&encoder->sets, context->extradata, (size_t)context->extradata_size);
    return status;
}

/* The nearest format that the encoder takes. A receiver brings the pictures back to the stream's.
 */
static struct video_format codable_format(const AVCodec *codec, struct video_format format)
{
    if (!encoder_takes(codec, convert_pixel_format(&format))) {
        format.chroma = CHROMA_420;
        format.depth = 8;
    }
    format.width += format.width % 2;
    format.height += format.height % 2;
    return format;
}

static void destroy(struct unit_encoder *base)
{
    struct h26x_encoder *encoder = (struct h26x_encoder *)base;
    avcodec_free_context(&encoder->context);
    uploader_clear(&encoder->uploader);
    av_packet_free(&encoder->packet);
    converter_clear(&encoder->converter);
    free(encoder);
}

/* A rate factor in the user's options stays. The two thresholds keep the mode from flickering. */
static void steer_x264(struct h26x_encoder *encoder, double bytes)
{
    AVCodecContext *context = encoder->context;
    double loan_frames = encoder->base.loan_frames, step = encoder->base.quantiser_step;
    bool was_steady = encoder->rate_factor.bytes > 0;
    bool steady = loan_frames >= STEADY_FRAMES / (1.0 + was_steady) && step > 0 &&
                  encoder->frames && !strstr(encoder->options, "crf");
    if (!steady && !was_steady)
        return;
    set_rate(encoder, bytes);
    av_opt_set_double(context->priv_data, "crf",
                      steady ? rate_factor_choose(&encoder->rate_factor, bytes, step) : 1, 0);
    if (!steady) {
        encoder->rate_factor = (struct rate_factor){0};
        return;
    }
    context->rc_max_rate *= PEAK_RATIO;
    context->rc_buffer_size = (int)CLAMP(8 * bytes * (PEAK_RATIO + loan_frames), 2000, INT_MAX);
}

/* Only x264 changes its rate freely, and x265 is steered by its quantiser. FFmpeg resets NVENC with
 * a key frame at each change, and the other encoders must be opened again. */
static int follow_rate(struct h26x_encoder *encoder, double bytes, bool key)
{
    bool resizes = encoder->shrink != encoder->base.shrink;
    if (resizes) {
        key_allowance_spend(&encoder->key_allowance);
        encoder->shrink = encoder->base.shrink;
        encoder->format = video_shrunk(&encoder->full_format, encoder->shrink);
        encoder->converter.sharp = true;
        encoder->quantiser = (struct quantiser){0};
    }
    if (!encoder->context || resizes || encoder->step != preset_step(encoder) ||
        encoder->sweep_frames != sweep_frames(encoder))
        return open_context(encoder, bytes, NULL);
    if (is_x264(encoder) && MAX(bytes / encoder->bytes, encoder->bytes / bytes) > RETUNE_RATIO)
        set_rate(encoder, bytes);
    if (is_x264(encoder) || is_x265(encoder))
        return 0;
    bool retunes = strstr(encoder->codec->name, "nvenc");
    /* Opening it again drops the pictures that it holds, so even a key frame is no free occasion.
     */
    bool is_free = key && (retunes || !encoder->base.held);
    double chosen = rate_steps_choose(&encoder->rate_steps, encoder->bytes, encoder->made_bytes,
                                      bytes, frames_a_second(encoder), is_free);
    bool may_rise = key_allowance_pass(&encoder->key_allowance, 1 / frames_a_second(encoder));
    if (chosen == encoder->bytes || (chosen > encoder->bytes && !may_rise && !is_free))
        return 0;
    if (!is_free)
        key_allowance_spend(&encoder->key_allowance);
    if (!retunes)
        return open_context(encoder, chosen, NULL);
    set_rate(encoder, chosen);
    return 0;
}

/* The step of the frame's QP, or NaN. */
static double quantiser_step_of(const AVPacket *packet)
{
    const uint8_t *stats = av_packet_get_side_data(packet, AV_PKT_DATA_QUALITY_STATS, NULL);
    return stats ? 0.625 * exp2((int32_t)AV_RL32(stats) / (6.0 * FF_QP2LAMBDA)) : NAN;
}

/* The error of a quantiser with a dead zone. At large steps most coefficients are zero anyway, and
 * the error grows more slowly. */
static double guess_mse(double step)
{
    return step * step / (4 + step / 2);
}

/* A bit for the type of the packet's first slice, if it has one. */
static uint64_t slice_types(const struct h26x_encoder *encoder)
{
    struct nal slice;
    const AVPacket *packet = encoder->packet;
    return nal_first_slice(encoder->sets.syntax, packet->data, (size_t)packet->size, &slice)
               ? NAL_BIT(slice.type)
               : 0;
}

/* Waits only for a unit that is due. V4L2 encoders give the parameter sets as a packet of their
 * own. */
static int receive(struct h26x_encoder *encoder)
{
    AVPacket *packet = encoder->packet;
    bool due = encoder->answers_later && encoder->frames - encoder->units > encoder->base.held;
    int64_t end_ns = monotonic_ns() + (due ? ANSWER_NS : 0);
    for (bool waited = false;;) {
        int status = avcodec_receive_packet(encoder->context, packet);
        if (status >= 0 && slice_types(encoder)) {
            encoder->units++;
            encoder->wait_helped |= waited;
            return 0;
        }
        if (status >= 0)
            sets_learn(&encoder->sets, packet->data, (size_t)packet->size);
        else if (status != AVERROR(EAGAIN))
            return -EIO;
        else if (monotonic_ns() >= end_ns)
            return -EAGAIN;
        else
            nanosleep(&(struct timespec){.tv_nsec = NS_PER_MS / 2}, NULL);
        waited |= status < 0;
    }
}

static int code(struct unit_encoder *base, struct picture *picture, double bytes, bool key,
                struct access_unit **unit, double *mse)
{
    struct h26x_encoder *encoder = (struct h26x_encoder *)base;
    int status = follow_rate(encoder, bytes, key);
    struct picture *codable =
        status < 0 ? NULL : convert_picture(&encoder->converter, picture, &encoder->format);
    if (!codable)
        return status < 0 ? status : -ENOMEM;
    AVPacket *packet = encoder->packet;
    if (is_x264(encoder))
        steer_x264(encoder, bytes);
    bool steered = is_x265(encoder);
    key |= !encoder->frames;
    if (steered)
        encoder->uploader.quantiser_offset =
            quantiser_choose(&encoder->quantiser, &encoder->format, bytes, key);
    status = uploader_send(&encoder->uploader, encoder->context, codable, encoder->frames++, key);
    picture_unref(codable);
    status = status < 0 ? -EIO : receive(encoder);
    int64_t lag = encoder->frames - encoder->units;
    if (!encoder->answers_later && lag <= MAX_LAG && (status == 0 || lag > base->held))
        base->held = (unsigned)lag;
    /* An encoder that has fallen further behind would stay so, and is opened again. */
    if (status < 0 && (status != -EAGAIN || lag > base->held))
        avcodec_free_context(&encoder->context);
    if (status < 0)
        return encoder->context ? status : -EIO;
    encoder->made_bytes = packet->size;
    if (steered)
        quantiser_learn(&encoder->quantiser, packet->size);
    if (encoder->rate_factor.bytes > 0)
        rate_factor_learn(&encoder->rate_factor, packet->size, base->loan_frames);
    double step = quantiser_step_of(packet);
    base->quantiser_step = isnan(step) ? 0 : step;
    *mse = guess_mse(step);
    /* FFmpeg flags the start of a sweep as a key frame too, but a file cannot begin there. */
    bool flagged = packet->flags & AV_PKT_FLAG_KEY,
         instant = slice_types(encoder) & encoder->sets.syntax->keys;
    *unit = sets_make_unit(&encoder->sets, packet->data, (size_t)packet->size, flagged || instant);
    av_packet_unref(packet);
    if (!*unit)
        return -ENOMEM;
    (*unit)->starts_sweep = base->refreshes && flagged && !instant;
    (*unit)->key &= !(*unit)->starts_sweep;
    (*unit)->shrink = encoder->shrink;
    unit_link(&encoder->sets, *unit, &encoder->chain);
    return 0;
}

/* Gives pictures until a unit comes. Returns how many it kept, or a negative errno. */
static int count_held(struct h26x_encoder *encoder, const struct picture *picture)
{
    /* FFmpeg's V4L2 encoders look for a packet only when they are given a picture. */
    encoder->answers_later = !strstr(encoder->codec->name, "v4l2m2m");
    int64_t period_ns = MIN(video_duration_ns(&encoder->format, 1), ANSWER_NS);
    int status = -EAGAIN;
    while (status == -EAGAIN && encoder->frames <= (encoder->answers_later ? MAX_HELD : MAX_LAG) &&
           !encoder->context->max_b_frames) {
        if (encoder->frames && !encoder->answers_later)
            nanosleep(&(struct timespec){.tv_nsec = (long)period_ns}, NULL);
        status = uploader_send(&encoder->uploader, encoder->context, picture, encoder->frames++,
                               false) < 0
                     ? -EIO
                     : receive(encoder);
    }
    /* So does any encoder whose unit came with a later picture, and not while we waited. */
    if (status == 0 && encoder->frames > 1 && !encoder->wait_helped)
        encoder->answers_later = false;
    av_packet_unref(encoder->packet);
    return status < 0 ? status : (int)encoder->frames - 1;
}

/* Shows a failure, and finds the delay, at the start. The first real frame opens the encoder again.
 */
static int try_out(struct h26x_encoder *encoder, struct error *error)
{
    const struct video_format *format = &encoder->format;
    struct picture *picture = picture_new(format);
    if (!picture)
        return error_set(error, -ENOMEM, "out of memory");
    for (unsigned plane = 0; plane < video_planes(format); plane++)
        memset(picture->plane[plane], 0,
               picture->stride[plane] * video_plane_height(format, plane));
    int status = open_context(encoder, format->width * format->height / 32.0, error);
    if (status == 0 && (status = count_held(encoder, picture)) == -EAGAIN)
        error_format(error,
                     "encoder %s reorders frames, or holds more than %d back; drop any option that "
                     "adds B-frames or lookahead",
                     encoder->codec->name, encoder->answers_later ? MAX_HELD : MAX_LAG);
    else if (status < 0 && encoder->context)
        error_format(error, "encoder %s fails on its first picture: %s", encoder->codec->name,
                     ffmpeg_reason());
    encoder->base.held = (unsigned)MAX(status, 0);
    status = MIN(status, 0);
    picture_unref(picture);
    avcodec_free_context(&encoder->context);
    return status;
}

int h26x_encoder_new(const struct codec *wanted, struct unit_encoder **encoder,
                     const struct encoder_config *config, struct error *error)
{
    const AVCodec *codec = find_codec(wanted, config->name);
    if (!codec)
        return h26x_encoder_check(wanted, config->name, config->options, error);
    struct h26x_encoder *made = calloc(1, sizeof *made);
    if (!made)
        return error_set(error, -ENOMEM, "out of memory");
    made->codec = codec;
    made->sets.syntax = wanted->syntax;
    made->base = (struct unit_encoder){.code = code, .destroy = destroy};
    made->options = config->options;
    made->format = made->full_format = codable_format(codec, config->format);
    made->threads = config->threads;
    made->uploader.offsets = is_x265(made);

    int status = !(made->packet = av_packet_alloc()) ? error_set(error, -ENOMEM, "out of memory")
                                                     : try_out(made, error);
    if (status < 0)
        destroy(&made->base);
    else
        *encoder = &made->base;
    return status;
}
