#include "common/codec/jpeg2000/ebcot/layers.h"

#include "common/base/util.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>

#define BINS_PER_OCTAVE_LOG 6
#define BINS (40 << BINS_PER_OCTAVE_LOG)
#define LOWEST_BIN ((127 - 6) << BINS_PER_OCTAVE_LOG)
/* What packet headers spend on a block: to bring it in, on each further cut, and on each further
 * layer. */
#define ENTRY_BYTES 2.3
#define CUT_BYTES 0.2
#define LAYER_BYTES 1.3
/* The 9/7 wavelet is not quite orthogonal. Noise passes through it as the norms say, but detail
 * that is left out costs this much more in photographs; the excess fades within a bit a pixel. */
#define EXCESS_DB 0.4
#define LOOK_AHEAD 400
#define FIT_ROUNDS 4
#define SCRATCH_BYTES (1 << 16)

int layers_init(struct layers *layers, const struct tile *tile)
{
    size_t most = (size_t)tile->blocks * BLOCK_MAX_PASSES;
    *layers = (struct layers){
        .tile = tile,
        .ranked = malloc(most * sizeof *layers->ranked),
        .taken = malloc(most * sizeof *layers->taken),
        .scratch = malloc(SCRATCH_BYTES),
    };
    for (unsigned i = 0; i < tile->blocks; i++)
        for (unsigned luma = 0; luma <= (tile->band[tile->band_of[i]].plane == 0); luma++)
            layers->samples[luma] += tile->block[i].width * tile->block[i].height;
    int status = packets_init(&layers->writer, tile);
    return layers->ranked && layers->taken && layers->scratch ? status : -ENOMEM;
}

void layers_clear(struct layers *layers)
{
    packets_clear(&layers->writer);
    free(layers->ranked);
    free(layers->taken);
    free(layers->scratch);
}

/* Steepest first. A float's bits are nearly its logarithm. */
static unsigned bin_of(float slope)
{
    int32_t bits;
    memcpy(&bits, &slope, sizeof bits);
    return (unsigned)(BINS - 1 -
                      CLAMP((bits >> (23 - BINS_PER_OCTAVE_LOG)) - LOWEST_BIN, 0, BINS - 1));
}

/* A counting sort. It is stable, so a block's cuts keep their order. */
static void sort_increments(struct layers *layers)
{
    const struct tile *tile = layers->tile;
    uint32_t start[BINS + 1] = {0};
    layers->energy[0] = layers->energy[1] = 0;
    for (unsigned i = 0; i < tile->blocks; i++) {
        const struct block *block = &tile->block[i];
        layers->energy[0] += block->energy;
        layers->energy[1] += tile->band[tile->band_of[i]].plane ? 0 : block->energy;
        for (unsigned cut = 0; cut < block->cuts; cut++)
            start[bin_of(block->cut[cut].slope) + 1]++;
    }
    for (unsigned bin = 0; bin < BINS; bin++)
        start[bin + 1] += start[bin];
    layers->count = start[BINS];
    for (unsigned i = 0; i < tile->blocks; i++) {
        const struct block_cut *cut = tile->block[i].cut;
        for (unsigned c = 0; c < tile->block[i].cuts; c++)
            layers->ranked[start[bin_of(cut[c].slope)]++] = (struct increment){
                (uint16_t)i, (uint16_t)(cut[c].bytes - (c ? cut[c - 1].bytes : 0)), (uint8_t)c};
    }
}

static struct curve_point point_of(const struct layers *layers, double bytes, const double error[2])
{
    float mse[2];
    double unit = 255.0 / ((1 << layers->tile->format.depth) - 1), rounding = unit * unit / 12;
    double excess = pow(10, EXCESS_DB / 10 * exp(-8 * bytes / layers->samples[1]));
    for (unsigned i = 0; i < 2; i++)
        mse[i] = (float)(MAX(error[i], 0) * excess * layers->tile->step_mse / layers->samples[i] +
                         rounding);
    return (struct curve_point){.bytes = (uint32_t)bytes, .mse = mse[0], .luma_mse = mse[1]};
}

double layers_rank(struct layers *layers, size_t max_bytes, struct curve *curve)
{
    const struct tile *tile = layers->tile;
    sort_increments(layers);
    double error[2] = {layers->energy[0], layers->energy[1]}, reached_slope = 0;
    double bytes = (tile->levels + 1.0) * video_planes(&tile->format), blocks = 0;
    double growth = pow(MAX((double)max_bytes, 64) / 16, 1.0 / (CURVE_MAX_POINTS - 8));
    curve->point[0] = point_of(layers, 0, error);
    curve->count = 1;
    curve->piece_overhead_bytes = J2K_MARK_BYTES;
    float layer_mse = curve->point[0].mse;

    for (unsigned i = 0; i < layers->count && reached_slope <= 0; i++) {
        const struct increment *increment = &layers->ranked[i];
        const struct block_cut *cut = &tile->block[increment->block].cut[increment->cut];
        bytes += increment->bytes + (increment->cut ? CUT_BYTES : ENTRY_BYTES);
        blocks += !increment->cut;
        error[0] -= cut->gain;
        error[1] -= tile->band[tile->band_of[increment->block]].plane ? 0 : cut->gain;
        reached_slope = bytes >= (double)max_bytes ? cut->slope : 0;

        /* The last point is provisional until it is far enough from the one before. */
        struct curve_point *point = &curve->point[curve->count - 1];
        if (curve->count == 1 || (curve->count < CURVE_MAX_POINTS &&
                                  point->bytes >= MAX(point[-1].bytes * growth, 16))) {
            layer_mse = point->ends_layer ? point->mse : layer_mse;
            point = &curve->point[curve->count++];
        }
        *point = point_of(layers, bytes, error);
        point->ends_layer = point->mse < layer_mse / 2 && bytes > (double)max_bytes / 64;
        point->cut_bytes = (uint32_t)(LAYER_BYTES * blocks +
                                      (tile->levels + 1.0) * video_planes(&tile->format) / 2);
    }
    return reached_slope;
}

/* Adds increments in rank, passing over those that do not fit `slack` by estimate. */
static unsigned take_more(struct layers *layers, unsigned first, unsigned taken, double slack)
{
    struct packet_writer *writer = &layers->writer;
    for (unsigned i = first, passed = 0; i < layers->count && passed < LOOK_AHEAD && slack >= 1;
         i++) {
        const struct increment *increment = &layers->ranked[i];
        uint8_t *wanted = &writer->wanted[increment->block];
        if (increment->cut < *wanted)
            continue;
        double cost = increment->bytes + (!*wanted ? ENTRY_BYTES
                                          : *wanted == writer->cuts[increment->block]
                                              ? LAYER_BYTES + CUT_BYTES
                                              : CUT_BYTES);
        if (increment->cut > *wanted || cost > slack) {
            passed++;
            continue;
        }
        ++*wanted;
        slack -= cost;
        layers->taken[taken++] = i;
    }
    return taken;
}

/* Chooses the layer's cuts so that it fills `room` as nearly as it can. */
static void fit_layer(struct layers *layers, unsigned first, uint32_t room)
{
    struct layer layer;
    unsigned taken = 0;
    double slack = room - MIN(room / 4.0, layers->tile->levels + 1.0);
    for (unsigned round = 0; round < FIT_ROUNDS; round++) {
        unsigned before = taken;
        taken = take_more(layers, first, taken, slack);
        if (taken == before)
            return;
        while ((slack = (double)room - packets_layer(&layers->writer, NULL, &layer)) < 0) {
            for (double freed = 0; taken && freed < -slack;) {
                const struct increment *increment = &layers->ranked[layers->taken[--taken]];
                layers->writer.wanted[increment->block]--;
                freed += increment->bytes + CUT_BYTES;
            }
        }
    }
}

/* How many pieces from `pieces` on share the next layer. Usually one; but a pass cannot be split,
 * so pieces that are small beside the passes now due would stay half empty, or take them out of
 * rank. */
static unsigned pieces_in_layer(const struct layers *layers, unsigned first,
                                const struct payload *pieces, unsigned count, uint32_t *room)
{
    unsigned used = 1;
    uint32_t due = 0, largest = 0;
    *room = pieces[0].size - J2K_MARK_BYTES;
    for (unsigned i = first; i < layers->count && due < *room; i++) {
        const struct increment *increment = &layers->ranked[i];
        if (increment->cut < layers->writer.cuts[increment->block])
            continue;
        due += increment->bytes;
        largest = MAX(largest, increment->bytes + 8u);
        while (largest > *room && used < count && *room + pieces[used].size <= SCRATCH_BYTES)
            *room += pieces[used++].size - J2K_MARK_BYTES;
    }
    return used;
}

/* Marks the pieces of one layer. A layer of several is copied into them from the scratch buffer. */
static void deal_layer(const struct layers *layers, const struct layer *layer,
                       const struct payload *pieces, unsigned used, double *bytes, double error[2],
                       struct curve_point *reached)
{
    uint32_t size = layer->packets ? layer->end[layer->packets - 1] : 0, start = 0;
    for (unsigned i = 0, packet = 0; i < used; i++) {
        uint32_t room = pieces[i].size - J2K_MARK_BYTES, end = start + room;
        uint32_t held = start < size ? MIN(room, size - start) : 0;
        if (used > 1)
            memcpy(pieces[i].bytes + J2K_MARK_BYTES, layers->scratch + start, held);
        memset(pieces[i].bytes + J2K_MARK_BYTES + held, 0, room - held);

        unsigned before = packet;
        for (; packet < layer->packets && layer->end[packet] <= end; packet++) {
            error[0] -= layer->gain[packet];
            error[1] -= packet % video_planes(&layers->tile->format) ? 0 : layer->gain[packet];
        }
        j2k_mark_write(&pieces[i], packet == layer->packets, packet - before,
                       packet > before ? end - layer->end[packet - 1] : room);
        *bytes += held;
        if (reached)
            reached[i] = point_of(layers, *bytes, error);
        start = end;
    }
}

void layers_fill(struct layers *layers, const struct payload *pieces, unsigned count,
                 struct curve_point *reached)
{
    struct packet_writer *writer = &layers->writer;
    double error[2] = {layers->energy[0], layers->energy[1]}, bytes = 0;
    packets_begin(writer);
    for (unsigned i = 0, first = 0; i < count;) {
        while (first < layers->count &&
               layers->ranked[first].cut < writer->cuts[layers->ranked[first].block])
            first++;
        uint32_t room;
        struct layer layer;
        unsigned used = pieces_in_layer(layers, first, pieces + i, count - i, &room);
        fit_layer(layers, first, room);
        packets_layer(writer, used > 1 ? layers->scratch : pieces[i].bytes + J2K_MARK_BYTES,
                      &layer);
        deal_layer(layers, &layer, pieces + i, used, &bytes, error, reached ? reached + i : NULL);
        i += used;
    }
}
