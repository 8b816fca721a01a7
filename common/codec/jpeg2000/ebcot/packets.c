#include "common/codec/jpeg2000/ebcot/packets.h"

#include "common/base/util.h"

#include <errno.h>
#include <stdlib.h>

#define NEVER UINT8_MAX
#define FIRST_LBLOCK 3
#define MAX_TREE_DEPTH 12

enum part { INCLUSION, MISSING_PLANES, LBLOCK, PARTS };

static void add_tree(struct packet_writer *writer, const struct band *band)
{
    unsigned first = band->first_block, across = band->across, down = band->down;
    while (across * down > 1) {
        unsigned above = writer->nodes, half = (across + 1) / 2;
        for (unsigned i = 0; i < across * down; i++)
            writer->parent[first + i] = above + i / across / 2 * half + i % across / 2;
        first = above;
        across = half;
        down = (down + 1) / 2;
        writer->nodes += across * down;
    }
    writer->parent[first] = first;
}

int packets_init(struct packet_writer *writer, const struct tile *tile)
{
    size_t most = 2 * (size_t)tile->blocks + (size_t)MAX_TREE_DEPTH * tile->bands;
    *writer = (struct packet_writer){
        .tile = tile,
        .cuts = calloc(tile->blocks, 1),
        .wanted = calloc(tile->blocks, 1),
        .parent = calloc(most, sizeof *writer->parent),
        .nodes = tile->blocks,
        .kept = calloc(PARTS * most, sizeof *writer->kept),
        .trial = calloc(PARTS * most, sizeof *writer->trial),
    };
    if (!writer->cuts || !writer->wanted || !writer->parent || !writer->kept || !writer->trial)
        return -ENOMEM;
    for (unsigned i = 0; i < tile->bands; i++)
        add_tree(writer, &tile->band[i]);
    return 0;
}

void packets_clear(struct packet_writer *writer)
{
    free(writer->cuts);
    free(writer->wanted);
    free(writer->parent);
    free(writer->kept);
    free(writer->trial);
}

static void lower_value(const struct packet_writer *writer, struct tag_node *tree, unsigned node,
                        unsigned value)
{
    for (; tree[node].value > value; node = writer->parent[node])
        tree[node].value = (uint8_t)value;
}

void packets_begin(struct packet_writer *writer)
{
    const struct tile *tile = writer->tile;
    writer->layer = 0;
    memset(writer->cuts, 0, tile->blocks);
    memset(writer->wanted, 0, tile->blocks);
    for (unsigned i = 0; i < PARTS * writer->nodes; i++)
        writer->kept[i] =
            (struct tag_node){.value = i < LBLOCK * writer->nodes ? NEVER : FIRST_LBLOCK};
    for (unsigned i = 0; i < tile->blocks; i++)
        if (tile->block[i].cuts)
            lower_value(writer, writer->kept + MISSING_PLANES * writer->nodes, i,
                        tile->band[tile->band_of[i]].bit_planes - tile->block[i].planes);
}

/* A byte after 0xff holds seven bits (section B.10.1). */
struct bits {
    uint8_t *out; /* NULL to count only */
    uint32_t size;
    unsigned byte, room;
};

static void end_byte(struct bits *bits)
{
    if (bits->out)
        bits->out[bits->size] = (uint8_t)bits->byte;
    bits->size++;
    bits->room = bits->byte == 0xff ? 7 : 8;
    bits->byte = 0;
}

static void put(struct bits *bits, uint32_t value, unsigned count)
{
    while (count--) {
        bits->byte |= (value >> count & 1) << --bits->room;
        if (!bits->room)
            end_byte(bits);
    }
}

/* Tells the leaf's value if it is below `limit`, and otherwise that it is not (section B.10.2). */
static void put_tag(struct bits *bits, const struct packet_writer *writer, struct tag_node *tree,
                    unsigned leaf, unsigned limit)
{
    unsigned path[MAX_TREE_DEPTH] = {leaf}, depth = 1, floor = 0;
    for (; writer->parent[path[depth - 1]] != path[depth - 1]; depth++)
        path[depth] = writer->parent[path[depth - 1]];
    while (depth--) {
        struct tag_node *node = &tree[path[depth]];
        for (floor = MAX(floor, node->sent); floor < limit && !node->known;) {
            node->known = floor == node->value;
            put(bits, node->known, 1);
            floor += !node->known;
        }
        node->sent = (uint8_t)floor;
    }
}

/* Table B.4. */
static void put_passes(struct bits *bits, unsigned passes)
{
    if (passes <= 2)
        put(bits, 2 * (passes - 1), passes);
    else if (passes <= 5)
        put(bits, 0xc | (passes - 3), 4);
    else if (passes <= 36)
        put(bits, 0x1e0 | (passes - 6), 9);
    else
        put(bits, 0xff80 | (passes - 37), 16);
}

static struct block_cut cut_after(const struct block *block, unsigned cuts)
{
    return cuts ? block->cut[cuts - 1] : (struct block_cut){0};
}

static void put_block(struct bits *bits, struct packet_writer *writer, unsigned index)
{
    bool included = writer->wanted[index] > writer->cuts[index];
    if (writer->cuts[index])
        put(bits, included, 1);
    else
        put_tag(bits, writer, writer->trial, index, writer->layer + 1);
    if (!included)
        return;
    if (!writer->cuts[index])
        put_tag(bits, writer, writer->trial + MISSING_PLANES * writer->nodes, index, NEVER);

    const struct block *block = &writer->tile->block[index];
    struct block_cut from = cut_after(block, writer->cuts[index]),
                     to = cut_after(block, writer->wanted[index]);
    unsigned passes = to.passes - from.passes, bytes = to.bytes - from.bytes;
    unsigned extra = 31 - (unsigned)__builtin_clz(passes);
    uint8_t *lblock = &writer->trial[LBLOCK * writer->nodes + index].value;
    put_passes(bits, passes);
    for (; bytes >> (*lblock + extra); ++*lblock)
        put(bits, 1, 1);
    put(bits, 0, 1);
    put(bits, bytes, *lblock + extra);
}

/* Blocks `first` to `end` - 1. Returns whether the packet holds anything. */
static bool put_packet(struct bits *bits, struct packet_writer *writer, unsigned first,
                       unsigned end, double *gain)
{
    bool any = memcmp(writer->wanted + first, writer->cuts + first, end - first) != 0;
    *gain = 0;
    if (!any)
        return false;
    for (unsigned i = first; i < end; i++)
        if (writer->wanted[i] && !writer->cuts[i])
            lower_value(writer, writer->trial, i, writer->layer);
    bits->room = 8;
    put(bits, 1, 1);
    for (unsigned i = first; i < end; i++)
        put_block(bits, writer, i);
    /* Also after a last byte of 0xff, which a header may not end with. */
    if (bits->room < 8)
        end_byte(bits);

    for (unsigned i = first; i < end; i++) {
        if (writer->wanted[i] == writer->cuts[i])
            continue;
        const struct block *block = &writer->tile->block[i];
        unsigned from = cut_after(block, writer->cuts[i]).bytes,
                 to = cut_after(block, writer->wanted[i]).bytes;
        if (bits->out) {
            memcpy(bits->out + bits->size, block->bytes + 1 + from, to - from);
            for (unsigned cut = writer->cuts[i]; cut < writer->wanted[i]; cut++)
                *gain += block->cut[cut].gain;
        }
        bits->size += to - from;
    }
    return true;
}

uint32_t packets_layer(struct packet_writer *writer, uint8_t *out, struct layer *layer)
{
    const struct tile *tile = writer->tile;
    struct bits bits = {.out = out};
    memcpy(writer->trial, writer->kept, sizeof *writer->kept * PARTS * writer->nodes);
    layer->packets = 0;
    unsigned last = tile->blocks;
    while (last > (writer->never_empty && !writer->layer) &&
           writer->wanted[last - 1] == writer->cuts[last - 1])
        last--;
    for (unsigned band = 0; band < tile->bands && tile->band[band].first_block < last;) {
        unsigned first = tile->band[band].first_block;
        band += tile->band[band].resolution ? 3 : 1;
        unsigned end = band < tile->bands ? tile->band[band].first_block : tile->blocks;
        if (!put_packet(&bits, writer, first, end, &layer->gain[layer->packets]))
            end_byte(&bits);
        layer->end[layer->packets++] = bits.size;
    }
    if (out && layer->packets) {
        struct tag_node *swap = writer->kept;
        writer->kept = writer->trial;
        writer->trial = swap;
        memcpy(writer->cuts, writer->wanted, tile->blocks);
        writer->layer++;
    }
    return bits.size;
}
