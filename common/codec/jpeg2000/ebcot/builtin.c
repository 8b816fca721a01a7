/* Our own JPEG 2000 Part 1 encoder. Its speed comes from not coding what would be thrown away:
 * blocks are coded down to a slope, in a few rounds that close in on the one that will be kept. */
#include "common/base/util.h"
#include "common/codec/jpeg2000/ebcot/layers.h"
#include "common/codec/jpeg2000/ebcot/thread_pool.h"
#include "common/codec/jpeg2000/encoder.h"

#include <math.h>
#include <stdlib.h>

/* The first round stops this far above the slope of the frame before. It costs little, and what it
 * finds shows a scene cut or a new budget before much work is spent. */
#define PROBE_RATIO 10.0
#define FIRST_SLOPE 1000.0
#define MAX_STEP_RATIO 24.0
#define AIM_BELOW 0.93
#define LEAST_SLOPE 0.01

struct builtin {
    struct layer_encoder base;
    struct tile tile;
    struct layers layers;
    struct block_tables tables;
    struct thread_pool *pool;
    const struct picture *picture;
    double slope;      /* of the round being coded */
    double kept_slope; /* of the frame before */
    double elasticity; /* there, bytes grew as slope to the minus this */
};

static void transform_plane(void *context, unsigned plane)
{
    struct builtin *self = context;
    tile_transform(&self->tile, self->picture, plane);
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
    tile->block[index].full = resolution && resolution + self->base.reduction > tile->levels;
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

static int code(struct layer_encoder *base, const struct picture *picture, size_t max_bytes,
                struct curve *curve)
{
    struct builtin *self = (struct builtin *)base;
    double wanted = (double)MAX(max_bytes, 1),
           probe_slope = self->slope = self->kept_slope * PROBE_RATIO;
    self->picture = picture;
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
    self->kept_slope = MAX(kept_slope, 1);
    return 0;
}

static void fill(struct layer_encoder *base, const struct payload *pieces, unsigned count,
                 struct curve_point *reached)
{
    layers_fill(&((struct builtin *)base)->layers, pieces, count, reached);
}

static void destroy(struct layer_encoder *base)
{
    struct builtin *self = (struct builtin *)base;
    thread_pool_free(self->pool);
    layers_clear(&self->layers);
    tile_clear(&self->tile);
    free(self);
}

struct layer_encoder *j2k_builtin_new(const struct video_format *format, unsigned threads)
{
    struct builtin *self = calloc(1, sizeof *self);
    if (!self)
        return NULL;
    self->base = (struct layer_encoder){.code = code, .fill = fill, .destroy = destroy};
    self->kept_slope = FIRST_SLOPE;
    self->elasticity = 0.5;
    self->pool = thread_pool_new(threads);
    if (!self->pool || tile_init(&self->tile, format) < 0 ||
        layers_init(&self->layers, &self->tile) < 0) {
        destroy(&self->base);
        return NULL;
    }
    block_tables_init(&self->tables);
    tile_write_header(&self->tile, &self->base.header);
    return &self->base;
}
