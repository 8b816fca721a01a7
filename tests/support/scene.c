#include "tests/support/scene.h"

#include "common/base/rng.h"
#include "common/base/util.h"

#include <stdlib.h>

struct video_format scene_format(unsigned width, unsigned height, enum chroma chroma,
                                 unsigned depth)
{
    return (struct video_format){width,         height,        chroma,
                                 depth,         .matrix = 2,   .primaries = 2,
                                 .transfer = 2, .fps_num = 30, .fps_den = 1};
}

static double lattice(uint64_t seed, unsigned x, unsigned y)
{
    return rng_uniform(&(struct rng){seed * 1000003 + ((uint64_t)x << 32) + y * UINT64_C(7919)}) -
           0.5;
}

static double natural(uint64_t seed, unsigned x, unsigned y)
{
    double value =
        0.5 + 0.3 * lattice(seed, (x + y / 3) / 29, y / 23) + 0.04 * lattice(seed + 1, x, y);
    for (unsigned cell = 3; cell < 60; cell *= 4) {
        double u = (double)(x % cell) / cell, v = (double)(y % cell) / cell;
        unsigned i = x / cell, j = y / cell;
        value +=
            0.2 *
            ((1 - v) * ((1 - u) * lattice(seed + cell, i, j) + u * lattice(seed + cell, i + 1, j)) +
             v * ((1 - u) * lattice(seed + cell, i, j + 1) +
                  u * lattice(seed + cell, i + 1, j + 1)));
    }
    return value;
}

static double level(enum scene scene, uint64_t seed, unsigned x, unsigned y)
{
    if (scene == SCENE_FLAT)
        return (double)(seed % 5) / 4;
    if (scene == SCENE_NOISE)
        return lattice(seed, x, y) + 0.5;
    if (scene == SCENE_EXTREME)
        return ((x >> seed % 5) + (y >> seed % 3)) % 2;
    return natural(seed, x, y);
}

struct picture *scene_picture(const struct video_format *format, enum scene scene, uint64_t seed,
                              unsigned frame)
{
    struct picture *picture = picture_new(format);
    if (!picture)
        abort();
    for (unsigned p = 0; p < video_planes(format); p++) {
        for (unsigned y = 0; y < video_plane_height(format, p); y++) {
            uint8_t *row = picture->plane[p] + y * picture->stride[p];
            for (unsigned x = 0; x < video_plane_width(format, p); x++) {
                double value = level(scene, seed + 100 * p, x + 3 * frame, y + frame);
                unsigned sample = (unsigned)(CLAMP(value, 0, 1) * ((1 << format->depth) - 1));
                if (format->depth > 8)
                    ((uint16_t *)(void *)row)[x] = (uint16_t)sample;
                else
                    row[x] = (uint8_t)sample;
            }
        }
    }
    return picture;
}

double scene_mse(const struct picture *a, const struct picture *b)
{
    double sum = 0, count = 0, scale = 255.0 / ((1 << a->format.depth) - 1);
    for (unsigned p = 0; p < video_planes(&a->format); p++) {
        for (unsigned y = 0; y < video_plane_height(&a->format, p); y++) {
            for (unsigned x = 0; x < video_plane_width(&a->format, p); x++) {
                double error =
                    scale * ((double)picture_sample(a, p, x, y) - picture_sample(b, p, x, y));
                sum += error * error;
                count++;
            }
        }
    }
    return sum / count;
}
