#include "common/media/straighten.h"

#include <libavfilter/buffersink.h>
#include <libavfilter/buffersrc.h>

unsigned orientation_of(const void *matrix)
{
    int32_t m[9];
    memcpy(m, matrix, sizeof m);
    bool transposed = llabs(m[1]) > llabs(m[0]);
    return transposed * ORIENT_TRANSPOSE | (m[transposed ? 3 : 0] < 0) * ORIENT_FLIP_X |
           (m[transposed ? 1 : 4] < 0) * ORIENT_FLIP_Y;
}

static bool is_interlaced(const AVFrame *frame)
{
#ifdef AV_FRAME_FLAG_INTERLACED
    return frame->flags & AV_FRAME_FLAG_INTERLACED;
#else
    return frame->interlaced_frame;
#endif
}

void straightener_clear(struct straightener *straightener)
{
    avfilter_graph_free(&straightener->graph);
    straightener->built = (struct straightener_input){0};
}

/* Adds a filter after `*last`, and makes it the last. */
static bool append(AVFilterGraph *graph, AVFilterContext **last, const char *name,
                   const char *options)
{
    AVFilterContext *before = *last;
    return avfilter_graph_create_filter(last, avfilter_get_by_name(name), name, options, NULL,
                                        graph) >= 0 &&
           (!before || avfilter_link(before, 0, *last, 0) >= 0);
}

static void build(struct straightener *s, const AVFrame *frame, struct straightener_input input)
{
    char source[128];
    snprintf(source, sizeof source, "video_size=%dx%d:pix_fmt=%d:time_base=1/1:pixel_aspect=%d/%d",
             frame->width, frame->height, frame->format, frame->sample_aspect_ratio.num,
             FFMAX(frame->sample_aspect_ratio.den, 1));
    straightener_clear(s);
    s->built = input;
    if ((!input.interlaced && !input.orientation) || !(s->graph = avfilter_graph_alloc()))
        return;
    s->graph->nb_threads = 1;
    s->in = NULL;
    bool made = append(s->graph, &s->in, "buffer", source);
    s->out = s->in;
    made = made && (!input.interlaced || append(s->graph, &s->out, "yadif", "deint=interlaced")) &&
           (!(input.orientation & ORIENT_TRANSPOSE) ||
            append(s->graph, &s->out, "transpose", "cclock_flip")) &&
           (!(input.orientation & ORIENT_FLIP_X) || append(s->graph, &s->out, "hflip", NULL)) &&
           (!(input.orientation & ORIENT_FLIP_Y) || append(s->graph, &s->out, "vflip", NULL)) &&
           append(s->graph, &s->out, "buffersink", NULL) &&
           avfilter_graph_config(s->graph, NULL) >= 0;
    if (!made)
        avfilter_graph_free(&s->graph);
}

bool straighten(struct straightener *s, AVFrame *frame, bool end)
{
    if (!end) {
        const AVFrameSideData *matrix = av_frame_get_side_data(frame, AV_FRAME_DATA_DISPLAYMATRIX);
        s->orientation = matrix ? orientation_of(matrix->data) : s->orientation;
        struct straightener_input input = {frame->width, frame->height, frame->format,
                                           s->built.interlaced || is_interlaced(frame),
                                           s->orientation};
        if (memcmp(&input, &s->built, sizeof input) != 0)
            build(s, frame, input);
    }
    /* A picture too small for the filters goes as it is. */
    if (!s->graph)
        return !end;
    bool ready = av_buffersrc_add_frame(s->in, end ? NULL : frame) >= 0 &&
                 av_buffersink_get_frame(s->out, frame) >= 0;
    if (end)
        straightener_clear(s);
    return ready;
}
