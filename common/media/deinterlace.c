#include "common/media/deinterlace.h"

#include <libavfilter/buffersink.h>
#include <libavfilter/buffersrc.h>

void deinterlacer_clear(struct deinterlacer *deinterlacer)
{
    avfilter_graph_free(&deinterlacer->graph);
}

static int build(struct deinterlacer *d, const AVFrame *frame)
{
    char source[128];
    snprintf(source, sizeof source, "video_size=%dx%d:pix_fmt=%d:time_base=1/1:pixel_aspect=%d/%d",
             frame->width, frame->height, frame->format, frame->sample_aspect_ratio.num,
             FFMAX(frame->sample_aspect_ratio.den, 1));
    deinterlacer_clear(d);
    *d = (struct deinterlacer){avfilter_graph_alloc(), NULL,          NULL,
                               frame->width,           frame->height, frame->format};
    if (!d->graph)
        return AVERROR(ENOMEM);
    d->graph->nb_threads = 1;

    AVFilterContext *yadif = NULL;
    int status;
    if ((status = avfilter_graph_create_filter(&d->in, avfilter_get_by_name("buffer"), "in", source,
                                               NULL, d->graph)) < 0 ||
        (status = avfilter_graph_create_filter(&yadif, avfilter_get_by_name("yadif"), "yadif",
                                               "deint=interlaced", NULL, d->graph)) < 0 ||
        (status = avfilter_graph_create_filter(&d->out, avfilter_get_by_name("buffersink"), "out",
                                               NULL, NULL, d->graph)) < 0 ||
        (status = avfilter_link(d->in, 0, yadif, 0)) < 0 ||
        (status = avfilter_link(yadif, 0, d->out, 0)) < 0 ||
        (status = avfilter_graph_config(d->graph, NULL)) < 0)
        deinterlacer_clear(d);
    return status;
}

int deinterlace(struct deinterlacer *d, AVFrame *frame, int end)
{
    int status = 0;
    if (!end && (!d->graph || frame->width != d->width || frame->height != d->height ||
                 frame->format != d->pixels))
        status = build(d, frame);
    if (status >= 0)
        status = av_buffersrc_add_frame(d->in, end ? NULL : frame);
    if (status >= 0)
        status = av_buffersink_get_frame(d->out, frame);
    if (end)
        deinterlacer_clear(d);
    return status;
}
