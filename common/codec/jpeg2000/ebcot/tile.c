#include "common/codec/jpeg2000/ebcot/tile.h"

#include "common/base/util.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>

#define GUARD_BITS 2

/* The finest step, as it shows in the picture, in units of a sample. Every band gets the same, so a
 * squared step weighs alike everywhere. */
static double picture_step(const struct video_format *format, bool fine)
{
    return format->depth > 8 ? 2 : fine ? 0.5 : 1;
}

float tile_half_step(uint16_t step, unsigned depth, unsigned splits, enum orientation orientation)
{
    bool right = orientation & 1, lower = orientation & 2;
    double standard = ldexp(2048 + step % 2048, (int)(depth + right + lower) - (step >> 11) - 12);
    return (float)(standard / wavelet_scale(splits, right) / wavelet_scale(splits, lower));
}

static int allocate_levels(struct tile *tile, unsigned plane)
{
    unsigned width = video_plane_width(&tile->format, plane);
    unsigned height = video_plane_height(&tile->format, plane);
    for (unsigned l = 0; l < MAX(tile->levels, 1); l++) {
        struct wavelet_level *level = &tile->level[plane][l];
        *level = (struct wavelet_level){NULL, wavelet_stride(tile->levels ? width : 2 * width),
                                        width, height};
        level->samples =
            calloc(level->stride * (tile->levels ? height : 2 * height), sizeof(float));
        if (!level->samples)
            return -ENOMEM;
        /* Touches the pages now, so that the first frame does not wait for them. */
        explicit_bzero(level->samples, level->stride * height * sizeof(float));
        width = (width + 1) / 2;
        height = (height + 1) / 2;
    }
    return 0;
}

/* Sets the band's step (equation E-3), and returns the scale from its coefficients to steps. */
static float choose_step(const struct tile *tile, struct band *band, unsigned splits, bool right,
                         bool lower)
{
    double to_standard = wavelet_scale(splits, right) * wavelet_scale(splits, lower);
    double step =
        tile->step * to_standard / (wavelet_norm(splits, right) * wavelet_norm(splits, lower));
    int power, range = (int)tile->format.depth + right + lower;
    unsigned mantissa = (unsigned)((2 * frexp(step, &power) - 1) * 2048);
    unsigned exponent = (unsigned)(range - (power - 1));
    band->step = (uint16_t)(exponent << 11 | mantissa);
    band->bit_planes = GUARD_BITS + exponent - 1;
    return (float)(to_standard / ldexp(1 + mantissa / 2048.0, power - 1));
}

/* Counts the band's blocks, and describes them too once they have been allocated. */
static void add_band(struct tile *tile, unsigned plane, unsigned resolution,
                     enum orientation orientation)
{
    unsigned splits = resolution ? tile->levels + 1 - resolution : tile->levels;
    const struct wavelet_level *level = &tile->level[plane][splits ? splits - 1 : 0];
    bool right = orientation & 1, lower = orientation & 2;
    unsigned width = splits ? (level->width + !right) / 2 : level->width;
    unsigned height = splits ? (level->height + !lower) / 2 : level->height;
    struct band *band = &tile->band[tile->bands++];
    *band = (struct band){
        plane, resolution, tile->blocks, DIV_CEIL(width, BLOCK_SIDE), DIV_CEIL(height, BLOCK_SIDE),
        0,     0};
    tile->blocks += band->across * band->down;
    if (!tile->block)
        return;

    float scale = choose_step(tile, band, splits, right, lower);
    for (unsigned i = 0; i < band->across * band->down; i++) {
        struct block *block = &tile->block[band->first_block + i];
        unsigned x = i % band->across * BLOCK_SIDE, y = i / band->across * BLOCK_SIDE;
        block->coefficients =
            level->samples + (2 * y + lower) * level->stride + right * level->stride / 2 + x;
        block->stride = 2 * level->stride;
        block->width = MIN(width - x, BLOCK_SIDE);
        block->height = MIN(height - y, BLOCK_SIDE);
        block->orientation = orientation;
        block->scale = scale;
        block->half_step = tile_half_step(band->step, tile->format.depth, splits, orientation);
        tile->band_of[band->first_block + i] = (uint8_t)(band - tile->band);
    }
}

static void add_bands(struct tile *tile)
{
    tile->bands = tile->blocks = 0;
    for (unsigned resolution = 0; resolution <= tile->levels; resolution++)
        for (unsigned plane = 0; plane < video_planes(&tile->format); plane++)
            for (enum orientation o = resolution ? BAND_HL : BAND_LL;
                 o <= (resolution ? BAND_HH : BAND_LL); o++)
                add_band(tile, plane, resolution, o);
}

int tile_init(struct tile *tile, const struct video_format *format, bool fine)
{
    double step = picture_step(format, fine) * 255 / ((1 << format->depth) - 1);
    *tile = (struct tile){.format = *format,
                          .levels = j2k_levels(format),
                          .step = picture_step(format, fine),
                          .step_mse = step * step};
    for (unsigned plane = 0; plane < video_planes(format); plane++)
        if (allocate_levels(tile, plane) < 0)
            return -ENOMEM;
    add_bands(tile);
    tile->block = calloc(tile->blocks + 1, sizeof *tile->block);
    tile->band_of = calloc(tile->blocks + 1, 1);
    if (!tile->block || !tile->band_of)
        return -ENOMEM;
    add_bands(tile);

    size_t room = 1;
    for (unsigned i = 0; i < tile->blocks; i++)
        room += block_room(tile->block[i].width, tile->block[i].height);
    uint8_t *bytes = tile->bytes = malloc(room);
    for (unsigned i = 0; bytes && i < tile->blocks; i++) {
        tile->block[i].bytes = bytes;
        bytes += block_room(tile->block[i].width, tile->block[i].height);
    }
    return tile->bytes ? 0 : -ENOMEM;
}

void tile_clear(struct tile *tile)
{
    for (unsigned i = 0; i < 3 * TILE_MAX_LEVELS; i++)
        free(tile->level[i % 3][i / 3].samples);
    free(tile->block);
    free(tile->band_of);
    free(tile->bytes);
}

void tile_write_header(const struct tile *tile, struct codec_header *header)
{
    struct writer writer = {header->bytes, sizeof header->bytes, false};
    write_be(&writer, J2K_SOC, 2);
    write_be(&writer, J2K_SIZ, 2);
    write_be(&writer, 38 + 3 * video_planes(&tile->format), 2);
    j2k_siz_write(&writer, &tile->format);

    write_be(&writer, J2K_COD, 2);
    write_be(&writer, 12, 2);
    write_be(&writer, 0, 2); /* no precincts; LRCP */
    write_be(&writer, 1, 2); /* layers, which rebuilding sets */
    write_be(&writer, 0, 1);
    write_be(&writer, tile->levels, 1);
    write_be(&writer, 0x04040000, 4); /* 64 x 64 blocks of the plain style; 9/7 */

    write_be(&writer, J2K_QCD, 2);
    write_be(&writer, 5 + 6 * tile->levels, 2);
    write_be(&writer, GUARD_BITS << 5 | J2K_EXPOUNDED, 1);
    for (unsigned i = 0; i < tile->bands; i++)
        if (tile->band[i].plane == 0)
            write_be(&writer, tile->band[i].step, 2);
    header->size = sizeof header->bytes - writer.left;
}
