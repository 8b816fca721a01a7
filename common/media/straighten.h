/* Makes decoded frames progressive and upright. Deinterlacing holds a frame back. */
#pragma once

#include <libavfilter/avfilter.h>
#include <stdbool.h>

/* What sets a picture upright, in this order. */
enum orientation { ORIENT_TRANSPOSE = 1, ORIENT_FLIP_X = 2, ORIENT_FLIP_Y = 4 };

/* Of FFmpeg's display matrix, to the nearest quarter turn. */
unsigned orientation_of(const void *matrix);

/* Zero it to start, or give it the container's orientation. A frame's own replaces that. */
struct straightener {
    unsigned orientation;
    AVFilterGraph *graph;
    AVFilterContext *in, *out;
    struct straightener_input {
        int width, height, pixels, interlaced;
        unsigned orientation;
    } built;
};

void straightener_clear(struct straightener *straightener);

/* Replaces `frame` with the next one to show. With `end`, `frame` is empty and gets the one held
 * back. Returns whether there is one. Its `pts` is spoilt, but not its other times. */
bool straighten(struct straightener *straightener, AVFrame *frame, bool end);
