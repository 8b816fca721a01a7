#include "common/codec/h26x/quantiser.h"

#include "common/base/util.h"

#include <libavutil/opt.h>
#include <math.h>

#define BASE_QP 26 /* an offset from here stays within what a block may signal */
#define BASE_TEXT "26"
#define LEAST_QP 4
/* Six steps double the quantiser, and about halve the bytes. */
#define STEPS_AN_OCTAVE 6
/* A finer frame must also mend its reference, so its size answers about twice as strongly as the
 * steady rate does. A larger share of each error would oscillate. */
#define GAIN 0.25
/* A key frame of camera video takes about 0.1 bits a pixel at this quantiser. */
#define KEY_QP_AT_TENTH 48
#define KEY_FRAMES 2.0 /* what it may take, in ordinary frames */

void quantiser_prepare(AVCodecContext *context, unsigned step)
{
    static const char *const presets[QUANTISER_PRESETS] = {"veryfast", "superfast", "ultrafast"};
    av_opt_set(context->priv_data, "preset", presets[step], 0);
    av_opt_set(context->priv_data, "tune", "zerolatency", 0);
}

/* Offsets need adaptive quantisation to be on, however weakly. */
void quantiser_take_over(AVCodecContext *context)
{
    static const char *const words[][2] = {
        {"log-level", "none"}, {"info", "0"},     {"frame-threads", "1"}, {"psy-rd", "0"},
        {"keyint", "-1"},      {"open-gop", "0"}, {"crf", BASE_TEXT},     {"qcomp", "1"},
        {"ipratio", "1"},      {"aq-mode", "1"},  {"aq-strength", "0.01"}};
    AVDictionary *all = NULL;
    av_opt_get_dict_val(context->priv_data, "x265-params", 0, &all);
    for (size_t i = 0; i < COUNT_OF(words); i++)
        av_dict_set(&all, words[i][0], words[i][1], AV_DICT_DONT_OVERWRITE);
    av_opt_set_dict_val(context->priv_data, "x265-params", all, 0);
    av_dict_free(&all);
    context->bit_rate = context->rc_max_rate = context->rc_buffer_size = 0;
}

double quantiser_choose(struct quantiser *quantiser, const struct video_format *format,
                        double bytes, bool key)
{
    bytes = MAX(bytes, 1);
    double key_qp = KEY_QP_AT_TENTH - STEPS_AN_OCTAVE * log2(80 * KEY_FRAMES * bytes /
                                                             (format->width * format->height));
    double qp = quantiser->bytes > 0
                    ? quantiser->qp - GAIN * 2 * STEPS_AN_OCTAVE * log2(bytes / quantiser->bytes)
                    : key_qp;
    *quantiser = (struct quantiser){CLAMP(qp, LEAST_QP, MOST_QP), bytes, key};
    qp = CLAMP(key ? MAX(key_qp, qp) : qp, LEAST_QP, MOST_QP);
    return (qp - BASE_QP) / (MOST_QP + 6 * (format->depth - 8));
}

void quantiser_learn(struct quantiser *quantiser, double made_bytes)
{
    /* A still picture makes almost nothing, which says little of the next that moves. */
    if (!quantiser->key)
        quantiser->qp += GAIN * STEPS_AN_OCTAVE * MAX(log2(made_bytes / quantiser->bytes), -1);
}
