/* Turns interlaced frames into progressive ones, a frame later. */
#pragma once

#include <libavfilter/avfilter.h>

/* Zero it to start. */
struct deinterlacer {
    AVFilterGraph *graph;
    AVFilterContext *in, *out;
    int width, height, pixels;
};

void deinterlacer_clear(struct deinterlacer *deinterlacer);

/* Replaces `frame` with the next progressive one. With `end`, `frame` is empty and gets the one
 * held back. Returns 0, AVERROR(EAGAIN) if there is none yet, or another FFmpeg error. */
int deinterlace(struct deinterlacer *deinterlacer, AVFrame *frame, int end);
