#include "sender/coding/coder.h"

#include "common/base/util.h"
#include "common/media/quality.h"
#include "common/wire/layout.h"
#include "sender/coding/gop_coder.h"
#include "sender/coding/protect.h"

#include <errno.h>
#include <stdlib.h>

/* A frozen frame annoys beyond its error: it counts this many times the coding error on top. */
#define STUTTER 10

struct coder {
    struct coder_config config;
    struct j2k_encoder *encoder; /* or the next */
    struct group_coder *group;
    struct rs_codec *rs;
    struct sealer sealer;
    struct curve curve;
    struct uep_model model;
};

int coder_new(struct coder **coder, const struct coder_config *config, struct error *error)
{
    struct coder *made = calloc(1, sizeof *made);
    if (!made)
        return error_set(error, -ENOMEM, "out of memory");
    made->config = *config;
    made->sealer.keys = &made->config.keys;

    int status = rs_codec_new(&made->rs, config->tier);
    if (status < 0)
        error_format(error, "cannot start Reed-Solomon coding: %s", strerror(-status));
    else if (config->codec == CODEC_H264)
        status = group_coder_new(&made->group, config, error);
    else
        status = j2k_encoder_new(&made->encoder, config->engine, &config->format, config->threads,
                                 error);
    if (status < 0) {
        coder_free(made);
        return status;
    }
    *coder = made;
    return 0;
}

void coder_free(struct coder *coder)
{
    if (!coder)
        return;
    j2k_encoder_free(coder->encoder);
    group_coder_free(coder->group);
    rs_codec_free(coder->rs);
    sealer_clear(&coder->sealer);
    free(coder);
}

const struct j2k_header *coder_header(const struct coder *coder)
{
    static const struct j2k_header none;
    return coder->encoder ? j2k_encoder_header(coder->encoder) : &none;
}

/* No plan sends more source than the channel's capacity, so the encoder may stop there. */
static size_t source_limit(const struct frame_order *order)
{
    const struct uep_grid *grid = &order->grid;
    double rate = order->policy.code_rate;
    if (rate <= 0)
        rate = MAX((1 - 0.7 * order->channel.loss * (1 - order->channel.repaired)) *
                       (1 - 2 * order->channel.ser),
                   0.25);
    return (size_t)(rate * grid->blocks * grid->slices * grid->rows * grid->columns);
}

/* If this frame is lost, the one before stays on screen. That one may be a repeat or a soft picture
 * itself, so even a still scene loses something. */
static struct curve_point held_distortion(const struct curve *curve, size_t limit,
                                          const struct picture *picture,
                                          const struct picture *previous)
{
    if (!previous)
        return curve->point[0];
    struct curve_point sent = curve_at(curve, (double)limit),
                       low = curve_at(curve, (double)limit / 8);
    float change = 1.25f * (float)picture_difference(picture, previous);
    float luma_share = low.mse > 0 ? low.luma_mse / low.mse : 1;
    return (struct curve_point){.mse = change + STUTTER * sent.mse + 1,
                                .luma_mse = change * luma_share + sent.luma_mse};
}

/* Leaves the frame filled, but not yet sealed. */
static int code_jpeg2000(struct coder *coder, const struct frame_order *order,
                         const struct picture *picture, const struct picture *previous,
                         struct protected_frame **frame)
{
    size_t limit = source_limit(order);
    j2k_encoder_reduce(coder->encoder, order->reduction);
    int status = j2k_encoder_code(coder->encoder, picture, limit, &coder->curve);
    if (status < 0)
        return status;

    model_set(&coder->model, &order->channel, &order->grid);
    struct uep_problem problem = {
        .policy = order->policy,
        .curve = &coder->curve,
        .model = &coder->model,
        .pixels = picture->format.width * picture->format.height,
        .hold = held_distortion(&coder->curve, limit, picture, previous),
        .piece_overhead_bytes = SEAL_TAG_BYTES,
        .plan_bytes = PLAN_FIXED_BYTES,
        .plan_bytes_per_run = PLAN_RUN_BYTES,
    };
    struct plan plan;
    struct uep_outcome outcome;
    struct j2k_piece payload[PLAN_MAX_PIECES];
    struct curve_point reached[PLAN_MAX_PIECES];
    struct protected_frame *made;
    if ((status = uep_allocate(&problem, &plan, &outcome)) < 0 ||
        (status = protect_begin(order, &plan, &made, payload)) < 0)
        return status;

    j2k_encoder_fill(coder->encoder, payload, made->plan.count, reached);
    made->outcome = outcome;
    made->luma_mse = reached[made->plan.count - 1].luma_mse;
    *frame = made;
    return 0;
}

int coder_run(struct coder *coder, const struct frame_order *order, const struct raw_frame *raw,
              const struct picture *previous, struct protected_frame **frame)
{
    struct protected_frame *made = NULL;
    int status = coder->group ? group_coder_run(coder->group, order, raw, previous, &made)
                              : code_jpeg2000(coder, order, raw->picture, previous, &made);
    if (status == 0 && (status = protect_finish(made, &coder->sealer, coder->rs)) == 0)
        *frame = made;
    else
        free(made);
    return status;
}
