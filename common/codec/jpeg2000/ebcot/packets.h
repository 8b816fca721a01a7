/* Writes a layer's packets (T.800 annex B). A layer can be tried many times before it is kept. */
#pragma once

#include "common/codec/jpeg2000/ebcot/tile.h"

struct tag_node {
    uint8_t value, sent; /* the decoder knows that the value is at least `sent` */
    bool known;
};

struct packet_writer {
    const struct tile *tile;
    unsigned layer;
    bool never_empty; /* the first layer has a packet, though it may hold nothing */
    uint8_t *cuts;    /* by block: how many the layers so far hold */
    uint8_t *wanted;  /* ... and how many they should after this layer; the caller sets it */
    uint32_t *parent; /* of each tag-tree node; the blocks are the leaves, and a root is its own */
    unsigned nodes;
    /* By node: the inclusion tree, then the tree of missing bit planes, then Lblock. */
    struct tag_node *kept, *trial;
};

/* The packets up to the last that is not empty. */
struct layer {
    unsigned packets;
    uint32_t end[TILE_MAX_PACKETS]; /* of each, in bytes from the layer's start */
    double gain[TILE_MAX_PACKETS];
};

/* Returns 0 or -ENOMEM. Call packets_clear in either case. */
int packets_init(struct packet_writer *writer, const struct tile *tile);
void packets_clear(struct packet_writer *writer);

/* Before the first layer of freshly coded blocks. */
void packets_begin(struct packet_writer *writer);

/* Returns the layer's size. With `out`, it is also written and kept. */
uint32_t packets_layer(struct packet_writer *writer, uint8_t *out, struct layer *layer);
