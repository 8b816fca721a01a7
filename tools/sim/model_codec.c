#include "tools/sim/model_codec.h"

#include "common/base/rng.h"
#include "common/base/util.h"
#include "common/codec/jpeg2000/ebcot/builtin.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>

/* The error at 3800 bytes a frame and its fall with the rate, alone and
 * predicted, and what a key frame costs. */
#define MODEL_BYTES 3800
#define ALONE_MSE 26.5
#define ALONE_SLOPE 1.43
#define PREDICTED_MSE 7.5
#define PREDICTED_SLOPE 1.1
#define KEY_COST 5

double model_codec_alone_mse(double bytes)
{
    return MIN(ALONE_MSE * pow(MODEL_BYTES / MAX(bytes, 1), ALONE_SLOPE), MODEL_GREY_MSE);
}

static int code_layers(struct layer_encoder *encoder, const struct picture *picture,
                       size_t max_bytes, struct curve *curve)
{
    (void)encoder, (void)picture;
    *curve = (struct curve){.count = 64, .piece_overhead_bytes = 12};
    for (unsigned i = 0; i < curve->count; i++) {
        uint32_t bytes = i + (uint32_t)((double)max_bytes * pow(i / (curve->count - 1.0), 2));
        float mse = (float)model_codec_alone_mse(bytes);
        curve->point[i] = (struct curve_point){bytes, mse, mse, 0, i % 8 == 7};
    }
    return 0;
}

static void fill_layers(struct layer_encoder *encoder, const struct payload *pieces, unsigned count,
                        struct curve_point *reached)
{
    (void)encoder;
    for (uint32_t i = 0, bytes = 0; i < count; i++) {
        memset(pieces[i].bytes, 0, pieces[i].size);
        j2k_mark_write(&pieces[i], true, 1, 0);
        bytes += pieces[i].size;
        reached[i] =
            (struct curve_point){.bytes = bytes, .luma_mse = (float)model_codec_alone_mse(bytes)};
    }
}

/* The real encoder, for its header, which the receiver checks. */
static int layer_encoder_new(struct layer_encoder **encoder, const struct encoder_config *config,
                             struct error *error)
{
    if (!(*encoder = j2k_builtin_new(&config->format, 1)))
        return error_set(error, -ENOMEM, "out of memory");
    (*encoder)->code = code_layers;
    (*encoder)->fill = fill_layers;
    return 0;
}

struct model_encoder {
    struct unit_encoder base;
    struct rng rng;
    struct model_unit latest;
};

/* Sizes scatter about the target, and a frame inherits much of the quality of the one before. */
static int code_unit(struct unit_encoder *base, struct picture *picture, double bytes, bool key,
                     struct access_unit **unit, double *mse)
{
    (void)picture;
    struct model_encoder *encoder = (struct model_encoder *)base;
    key |= !encoder->latest.serial;
    bytes = MAX(bytes * (key ? 1.5 : 0.8 + 0.4 * rng_uniform(&encoder->rng)), 100);
    double own =
        MIN(PREDICTED_MSE * pow(MODEL_BYTES / bytes * (key ? KEY_COST : 1), PREDICTED_SLOPE),
            MODEL_GREY_MSE);
    *mse = key ? own : sqrt(own * encoder->latest.mse);
    encoder->latest = (struct model_unit){encoder->latest.serial + 1, (float)*mse};
    uint8_t *room;
    if (!(*unit = unit_new((size_t)bytes, &room)))
        return -ENOMEM;
    memset(room, 0, (size_t)bytes);
    memcpy(room, &encoder->latest, sizeof encoder->latest);
    (*unit)->key = key;
    (*unit)->chain = (uint16_t)encoder->latest.serial;
    return 0;
}

static void destroy_unit_encoder(struct unit_encoder *encoder)
{
    free(encoder);
}

static int unit_encoder_new(const struct codec *codec, struct unit_encoder **encoder,
                            const struct encoder_config *config, struct error *error)
{
    (void)codec;
    (void)config;
    struct model_encoder *made = calloc(1, sizeof *made);
    if (!made)
        return error_set(error, -ENOMEM, "out of memory");
    made->base = (struct unit_encoder){.code = code_unit, .destroy = destroy_unit_encoder};
    *encoder = &made->base;
    return 0;
}

struct codec model_codec_of(const struct codec *real)
{
    struct codec model = *real;
    model.layer_encoder_new = layer_encoder_new;
    model.unit_encoder_new = unit_encoder_new;
    return model;
}
