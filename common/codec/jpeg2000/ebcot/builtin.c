/* Our own JPEG 2000 Part 1 encoder. Its speed comes from not coding what would be thrown away:
 * blocks are coded down to a slope, in a few rounds that close in on the one that will be kept. */
#include "common/codec/jpeg2000/ebcot/builtin.h"
#include "common/base/util.h"
#include "common/codec/jpeg2000/ebcot/layers.h"
#include "common/codec/jpeg2000/ebcot/thread_pool.h"

#include <math.h>
#include <stdlib.h>

/* The first round stops this far above the slope of the frame before. It costs little, and what it
 * finds shows a scene cut or a new budget before much work is spent. */
#define PROBE_RATIO 10.0
#define FIRST_SLOPE 1000.0
#define MAX_STEP_RATIO 24.0
#define AIM_BELOW 0.93
#define LEAST_SLOPE 0.01
/* To choose between prediction and none, all but so many of the finest resolutions are really
 * coded. That is a 64th of the samples. */
#define ESTIMATED_RESOLUTIONS 3

struct builtin {
    struct layer_encoder base;
    struct tile tile;
    struct layers layers;
    struct block_tables tables;
    struct thread_pool *pool;
    const struct picture *picture;
    struct picture *reconstruction;
    double slope;      /* of the round being coded */
    double kept_slope; /* of the frame before */
    double elasticity; /* there, bytes grew as slope to the minus this */
};

static void transform_plane(void *context, unsigned plane)
{
    struct builtin *self = context;
    if (plane || !self->base.prediction)
        wavelet_analyse(self->tile.level[plane], self->tile.levels, self->picture,
                        self->base.prediction, plane);
}

/* Transforms luma, less `base`, and judges it at the slope of the frame before. The coarsest
 * subbands are really coded, since they are small, and since on a narrow link they take most of
 * the bytes and the estimate is at its worst for them. */
static double luma_cost_bits(struct builtin *self, const struct picture *base)
{
    const struct tile *tile = &self->tile;
    double bits = 0;
    wavelet_analyse(tile->level[0], tile->levels, self->picture, base, 0);
    for (unsigned i = 0; i < tile->blocks; i++) {
        const struct band *band = &tile->band[tile->band_of[i]];
        if (band->plane)
            continue;
        bits += band->resolution + ESTIMATED_RESOLUTIONS <= tile->levels
                    ? block_coded_cost_bits(&tile->block[i], &self->tables, self->kept_slope)
                    : block_cost_bits(&tile->block[i], self->kept_slope);
    }
    return bits;
}

/* If so, luma's difference is left transformed. */
static bool prediction_pays(struct builtin *self)
{
    double alone_bits = luma_cost_bits(self, NULL);
    return luma_cost_bits(self, self->base.prediction) + 8.0 * (double)self->base.prediction_bytes <
           alone_bits;
}

static void deepen_block(void *context, unsigned index)
{
    struct builtin *self = context;
    block_code(&self->tile.block[index], &self->tables, self->slope);
}

static void begin_block(void *context, unsigned index)
{
    struct builtin *self = context;
    struct tile *tile = &self->tile;
    unsigned resolution = tile->band[tile->band_of[index]].resolution;
    block_begin(&tile->block[index]);
    tile->block[index].full =
        !self->base.prediction && resolution && resolution + self->base.reduction > tile->levels;
    deepen_block(self, index);
}

/* The bytes of the cuts that are at least as steep as the round's slope. */
static double bytes_found(const struct builtin *self)
{
    double bytes = 0;
    for (const struct block *block = self->tile.block; block < self->tile.block + self->tile.blocks;
         block++) {
        unsigned cuts = block->cuts;
        while (cuts && block->cut[cuts - 1].slope < self->slope)
            cuts--;
        bytes += cuts ? block->cut[cuts - 1].bytes + 2 : 0;
    }
    return bytes;
}

static void keep_slope(struct builtin *self, double slope)
{
    self->kept_slope = slope;
    self->base.error_per_bit = slope * self->tile.step_mse / 8;
}

static int code(struct layer_encoder *base, const struct picture *picture, size_t max_bytes,
                struct curve *curve)
{
    struct builtin *self = (struct builtin *)base;
    double wanted = (double)MAX(max_bytes, 1),
           probe_slope = self->slope = self->kept_slope * PROBE_RATIO;
    self->picture = picture;
    if (base->prediction && !prediction_pays(self))
        base->prediction = NULL;
    thread_pool_run(self->pool, video_planes(&picture->format), transform_plane, self);
    thread_pool_run(self->pool, self->tile.blocks, begin_block, self);

    double probe_bytes = bytes_found(self);
    for (double found = probe_bytes; found < wanted && self->slope > 0; found = bytes_found(self)) {
        self->slope *=
            AIM_BELOW * MAX(pow(found / wanted, 1 / self->elasticity), 1 / MAX_STEP_RATIO);
        self->slope = self->slope < LEAST_SLOPE ? 0 : self->slope;
        thread_pool_run(self->pool, self->tile.blocks, deepen_block, self);
    }
    double kept_slope = layers_rank(&self->layers, max_bytes, curve);
    if (kept_slope > 0 && probe_bytes > 0 && probe_slope > 2 * kept_slope)
        self->elasticity = CLAMP(log(wanted / probe_bytes) / log(probe_slope / kept_slope), 0.1, 1);
    keep_slope(self, MAX(kept_slope, 1));

    /* With no packet a frame has no picture, but these two have one without any coefficient. */
    self->layers.writer.never_empty = base->prediction || !self->layers.count;
    return 0;
}

static void fill(struct layer_encoder *base, const struct payload *pieces, unsigned count,
                 struct curve_point *reached)
{
    layers_fill(&((struct builtin *)base)->layers, pieces, count, reached);
}

static void reconstruct_block(void *context, unsigned index)
{
    struct builtin *self = context;
    block_reconstruct(&self->tile.block[index], self->layers.writer.cuts[index]);
}

static void synthesise_plane(void *context, unsigned plane)
{
    struct builtin *self = context;
    wavelet_add_synthesis(self->tile.level[plane], self->tile.levels, self->reconstruction, plane);
}

static void reconstruct(struct layer_encoder *base, struct picture *picture)
{
    struct builtin *self = (struct builtin *)base;
    self->reconstruction = picture;
    thread_pool_run(self->pool, self->tile.blocks, reconstruct_block, self);
    thread_pool_run(self->pool, video_planes(&picture->format), synthesise_plane, self);
}

static void destroy(struct layer_encoder *base)
{
    struct builtin *self = (struct builtin *)base;
    thread_pool_free(self->pool);
    layers_clear(&self->layers);
    tile_clear(&self->tile);
    free(self);
}

static struct layer_encoder *make(const struct video_format *format, unsigned threads, bool fine)
{
    struct builtin *self = calloc(1, sizeof *self);
    if (!self)
        return NULL;
    self->base = (struct layer_encoder){.code = code, .fill = fill, .destroy = destroy};
    self->elasticity = 0.5;
    self->pool = thread_pool_new(threads);
    if (!self->pool || tile_init(&self->tile, format, fine) < 0 ||
        layers_init(&self->layers, &self->tile) < 0) {
        destroy(&self->base);
        return NULL;
    }
    self->base.reconstruct = self->tile.levels ? reconstruct : NULL;
    keep_slope(self, FIRST_SLOPE);
    block_tables_init(&self->tables);
    tile_write_header(&self->tile, &self->base.header);
    return &self->base;
}

struct layer_encoder *j2k_builtin_new(const struct video_format *format, unsigned threads)
{
    return make(format, threads, false);
}

struct layer_encoder *j2k_fine_new(const struct video_format *format, unsigned threads)
{
    return make(format, threads, true);
}
