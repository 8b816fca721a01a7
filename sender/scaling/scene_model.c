#include "sender/scaling/scene_model.h"

#include "common/base/util.h"

#include <math.h>
#include <string.h>

/* The time constant with which the model forgets. */
#define MEMORY_S 0.7

/* An encoder drops a coefficient under this many quantiser steps. With this value the model gives
 * about x264's real distortion on 720p foliage and on Foreman at CIF. */
#define DEAD_ZONE 1.05
/* The largest step that an encoder of access units has, at a quantiser of 51. */
#define COARSEST_STEP 226.0
/* The fixed cost of a frame, as coefficients for each coded pixel: about one for each macroblock.
 * It was fitted on the same two clips. */
#define BLOCK_COST 0.005
/* An interframe that is twice as far from its reference needs 2^0.4 times the bytes. */
#define GAP_EXPONENT 0.4
/* An interframe's bytes for a coefficient are from 0.04 to 0.3 in camera footage. This value stands
 * where the encoder gives nothing to go by. It also starts the measurement, with the weight of a
 * few frames, since the first ones after a key frame are not typical. */
#define USUAL_BYTES_A_COEFFICIENT 0.12
#define USUAL_WEIGHT_FRAMES 4

/* Where the search for a threshold ends; the finest is within the first bin. */
#define LAST_BIN (SCENE_BINS - 1)

void scene_model_trace(const struct scene_model *model, unsigned size, struct scene_curve *curve)
{
    curve->size = size;
    double share = scene_size_share(size);
    double kept[SCENE_BINS] = {0}, energy[SCENE_BINS], surviving = 0, dropped = 0;
    for (unsigned bin = 0; bin < SCENE_BINS; bin++) {
        double edge = scene_bin_edge(bin);
        energy[bin] = edge * edge * (bin ? sqrt(0.5) : 1.0 / 3);
        for (unsigned band = 0; band < SCENE_SIZES; band++) {
            double count = model->count[band][bin] / model->pixels;
            kept[bin] += band >= size ? count : 0;
            dropped += band >= size ? 0 : count * energy[bin];
        }
        surviving += kept[bin];
    }
    for (unsigned bin = 0; bin < SCENE_BINS; bin++) {
        double threshold = scene_bin_edge(bin), step = threshold / DEAD_ZONE;
        surviving = MAX(surviving - kept[bin], 0);
        dropped += kept[bin] * energy[bin];
        curve->point[bin] = (struct scene_point){threshold, dropped + surviving * step * step / 12,
                                                 surviving + BLOCK_COST * share * share};
    }
}

enum measure { THRESHOLD, MSE, COEFFICIENTS };

/* Each measure in a form that rises along the curve. */
static double rising(struct scene_point point, enum measure measure)
{
    return measure == THRESHOLD ? point.threshold
           : measure == MSE     ? point.mse
                                : -point.coefficients;
}

/* The first point at which a measure reaches that of `wanted`, by interpolation, or the last. */
static struct scene_point find(const struct scene_curve *curve, enum measure measure,
                               struct scene_point wanted)
{
    double value = rising(wanted, measure);
    unsigned bin = 1;
    while (bin < LAST_BIN && rising(curve->point[bin], measure) < value)
        bin++;
    struct scene_point low = curve->point[bin - 1], high = curve->point[bin];
    double span = rising(high, measure) - rising(low, measure);
    double part = span > 0 ? CLAMP((value - rising(low, measure)) / span, 0, 1) : 0;
    return (struct scene_point){low.threshold + part * (high.threshold - low.threshold),
                                low.mse + part * (high.mse - low.mse),
                                low.coefficients + part * (high.coefficients - low.coefficients)};
}

/* Scaling down shrinks the coefficients of an orthonormal transform with the picture's side. */
static struct scene_point at_step(const struct scene_curve *curve, double step)
{
    double threshold = DEAD_ZONE * step / scene_size_share(curve->size);
    return find(curve, THRESHOLD, (struct scene_point){.threshold = threshold});
}

static double gap_cost(const struct scene_model *model, double periods)
{
    return model->interframe ? pow(periods, GAP_EXPONENT) : 1;
}

static void add_bytes(struct scene_model *model, const struct scene_frame *frame, double periods,
                      double kept)
{
    struct scene_curve curve;
    scene_model_trace(model, frame->size, &curve);
    struct scene_point point = isnan(frame->quantiser_step)
                                   ? find(&curve, MSE, (struct scene_point){.mse = frame->mse})
                                   : at_step(&curve, frame->quantiser_step);
    bool same_kind = frame->interframe == model->interframe;
    model->interframe = frame->interframe;
    double coefficients = point.coefficients * frame->pixels * gap_cost(model, periods);
    /* What was measured of the other kind of frame says nothing of this one. */
    if (!same_kind) {
        model->frames = frame->interframe ? USUAL_WEIGHT_FRAMES : 0;
        model->bytes_a_coefficient = USUAL_BYTES_A_COEFFICIENT;
    }
    /* Every frame weighs the same, or the large ones from before a collapse would outweigh the
     * rest. */
    model->frames = kept * model->frames + 1;
    model->bytes_a_coefficient +=
        (frame->bytes / coefficients - model->bytes_a_coefficient) / model->frames;
}

static void add_motion(struct scene_model *model, const struct scene_frame *frame, double kept)
{
    for (unsigned back = 0; back < MIN(model->pictures, COUNT_OF(model->past)); back++) {
        struct scene_past *past = &model->past[back];
        unsigned sum = 0;
        for (unsigned i = 0; i < SCENE_POINTS; i++) {
            int difference = frame->sample->point[i] - past->point[i];
            sum += (unsigned)(difference * difference);
        }
        double weight = MAX(1 - kept, 1.0 / (model->pictures - back));
        past->change += weight * ((double)sum / SCENE_POINTS - past->change);
        past->periods += weight * ((double)(frame->number - past->number) - past->periods);
    }
    memcpy(model->past[1].point, model->past[0].point, SCENE_POINTS);
    memcpy(model->past[0].point, frame->sample->point, SCENE_POINTS);
    model->past[1].number = model->past[0].number;
    model->past[0].number = frame->number;
    model->pictures += model->pictures < UINT16_MAX;
}

void scene_model_add(struct scene_model *model, const struct scene_frame *frame)
{
    /* Several workers may finish their frames out of order. */
    if (!frame->sample->pixels || (model->pictures && frame->number <= model->past[0].number))
        return;
    double periods = model->pictures ? (double)(frame->number - model->past[0].number) : 1;
    double kept = exp(-periods * frame->period_s / MEMORY_S);
    model->pixels = kept * model->pixels + frame->sample->pixels;
    for (unsigned band = 0; band < SCENE_SIZES; band++)
        for (unsigned bin = 0; bin < SCENE_BINS; bin++)
            model->count[band][bin] =
                kept * model->count[band][bin] + frame->sample->count[band][bin];
    add_motion(model, frame, kept);
    if (frame->bytes > 0 && !(isnan(frame->quantiser_step) && isnan(frame->mse)))
        add_bytes(model, frame, periods, kept);
}

struct scene_estimate scene_model_estimate(const struct scene_model *model, unsigned pixels,
                                           const struct scene_curve *curve, double periods,
                                           double bytes)
{
    double each_bytes = model->frames > 0 ? model->bytes_a_coefficient : USUAL_BYTES_A_COEFFICIENT;
    double affordable = MAX(bytes, 1) / (each_bytes * pixels * gap_cost(model, periods));
    struct scene_point coarsest = at_step(curve, COARSEST_STEP);
    if (affordable < coarsest.coefficients)
        return (struct scene_estimate){coarsest.mse, coarsest.coefficients / affordable};
    return (struct scene_estimate){
        find(curve, COEFFICIENTS, (struct scene_point){.coefficients = affordable}).mse, 1};
}

/* The change grows as a power of time: 0 for noise, 2 for smooth motion of a soft picture. */
static double change_after(const struct scene_model *model, double periods)
{
    const struct scene_past *near = &model->past[0], *far = &model->past[1];
    if (near->change <= 0)
        return 0;
    double power = far->periods > near->periods && far->change > 0
                       ? log(far->change / near->change) / log(far->periods / near->periods)
                       : 1;
    return near->change * pow(periods / near->periods, CLAMP(power, 0, 2));
}

/* Of each gap, the first period has the new picture, and the jth after it is j periods stale. */
double scene_model_repeat_mse(const struct scene_model *model, double periods)
{
    double sum = 0;
    for (unsigned stale = 1; stale < periods; stale++)
        sum += MIN(periods - stale, 1) * change_after(model, stale);
    return sum / periods;
}
