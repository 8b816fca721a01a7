#include "sender/input/demux.h"

#include "common/base/input_name.h"
#include "common/media/straighten.h"
#include "common/picture/picture.h"

#include <libavutil/avstring.h>
#include <libavutil/opt.h>

#define DEFAULT_FPS 25
#define LEAST_FPS 0.02
#define STALL_NS (4 * NS_PER_S)
/* In a format whose clock may jump, a longer step is a jump. In others it is a pause. */
#define JUMP_NS (30 * NS_PER_S)
#define DAY_NS (86400 * NS_PER_S)
/* How far the frame rate is looked for. */
#define SURVEY_FRAMES 256
#define SURVEY_BYTES (8 << 20)
#define STREAM_SURVEY_FRAMES 8
#define STREAM_SURVEY_NS (300 * NS_PER_MS)
/* A live input's backlog that is older than this is dropped, as far as a key frame, unless the
 * reader has the patience for it. */
#define BACKLOG_NS (250 * NS_PER_MS)

static double usable_rate(AVRational rate)
{
    bool usable =
        rate.num > 0 && rate.den > 0 && av_q2d(rate) <= VIDEO_MAX_FPS && av_q2d(rate) >= LEAST_FPS;
    return usable ? av_q2d(rate) : 0;
}

static unsigned stream_orientation(const AVStream *stream)
{
#if LIBAVFORMAT_VERSION_INT >= AV_VERSION_INT(60, 15, 100)
    const AVPacketSideData *data =
        av_packet_side_data_get(stream->codecpar->coded_side_data,
                                stream->codecpar->nb_coded_side_data, AV_PKT_DATA_DISPLAYMATRIX);
    const uint8_t *matrix = data ? data->data : NULL;
#else
    const uint8_t *matrix = av_stream_get_side_data(stream, AV_PKT_DATA_DISPLAYMATRIX, NULL);
#endif
    return matrix ? orientation_of(matrix) : 0;
}

/* FFmpeg's readers of bare bitstreams share this option. */
static bool is_bare(const AVFormatContext *context)
{
    return context->iformat->priv_class &&
           av_opt_find(context->priv_data, "raw_packet_size", NULL, 0, 0);
}

/* Copies what is needed of the stream, before another thread gets the port. */
static int describe(struct demux *demux)
{
    const struct port *port = &demux->port;
    const AVInputFormat *format = port->context->iformat;
    AVStream *stream = port->stream;
    demux->time_base = stream->time_base;
    demux->aspect = stream->sample_aspect_ratio;
    demux->orientation = stream_orientation(stream);
    demux->stamped = !(format->flags & AVFMT_NOTIMESTAMPS) && !strstr(format->name, "_pipe") &&
                     strcmp(format->name, "image2pipe") != 0 && !is_bare(port->context);
    demux->longest_pause_ns =
        format->flags & AVFMT_TS_DISCONT || port->kind == PORT_LIVE ? JUMP_NS : DAY_NS;
    if (port->kind == PORT_FILE)
        demux->frame_rate = av_guess_frame_rate(port->context, stream, NULL);
    if (!usable_rate(demux->frame_rate) && (demux->stamped || port->kind == PORT_FILE))
        demux->frame_rate = stream->avg_frame_rate;
    demux->stamped &= port->options.input_fps <= 0;
    demux->parameters = avcodec_parameters_alloc();
    return demux->parameters ? avcodec_parameters_copy(demux->parameters, stream->codecpar) : -1;
}

int64_t demux_stamp_ns(const struct demux *demux, int64_t stamp)
{
    if (stamp == AV_NOPTS_VALUE || !demux->stamped)
        return NO_STAMP;
    int64_t ns = av_rescale_q(stamp, demux->time_base, (AVRational){1, NS_PER_S});
    return ns > INT64_MIN / 4 && ns < INT64_MAX / 4 ? ns : NO_STAMP;
}

static int64_t stall_deadline_ns(const struct demux *demux)
{
    return demux->port.pipe ? NEVER_NS : monotonic_ns() + MAX(STALL_NS, 3 * demux->period_ns);
}

static unsigned gather_times(struct demux *demux, int64_t time_ns[SURVEY_FRAMES])
{
    unsigned count = 0;
    for (uint64_t at = 0; at < MIN(demux->feed.tail, SURVEY_FRAMES); at++) {
        const struct feed_frame *frame = feed_at(&demux->feed, at);
        const AVPacket *packet = frame->packet;
        time_ns[count] = !demux->stamped                 ? frame->arrival_ns
                         : packet->pts == AV_NOPTS_VALUE ? demux_stamp_ns(demux, packet->dts)
                                                         : demux_stamp_ns(demux, packet->pts);
        count += time_ns[count] != NO_STAMP;
    }
    return count;
}

/* Looks ahead for as long as the rate needs. Returns it, or 0 if the label stands. */
static double survey(struct demux *demux)
{
    struct feed *feed = &demux->feed;
    int64_t time_ns[SURVEY_FRAMES], end_ns = monotonic_ns() + STREAM_SURVEY_NS;
    bool file = demux->port.kind == PORT_FILE;
    /* These packets are small, but each holds on to a picture. */
    if (demux->parameters->codec_id == AV_CODEC_ID_WRAPPED_AVFRAME)
        return 0;
    if (demux->stamped) {
        while ((file ? feed->tail < SURVEY_FRAMES && feed->bytes < SURVEY_BYTES
                     : feed->tail < STREAM_SURVEY_FRAMES && !usable_rate(demux->frame_rate)) &&
               feed_more(feed, feed->tail < 2 ? stall_deadline_ns(demux) : end_ns))
            continue;
    }
    if (!usable_rate(demux->frame_rate) || (!demux->stamped && usable_rate(feed->coded_rate)))
        demux->frame_rate = feed->coded_rate;
    double label = usable_rate(demux->frame_rate), rate = 0;
    if (demux->stamped) {
        rate = rate_of_stamps(time_ns, gather_times(demux, time_ns), label);
        return rate == label ? 0 : MIN(rate, VIDEO_MAX_FPS);
    }
    while (!file && !label && !(rate = rate_of_arrivals(time_ns, gather_times(demux, time_ns))) &&
           feed->tail < SURVEY_FRAMES && feed_more(feed, stall_deadline_ns(demux)))
        continue;
    /* With no clock of its own, it has nothing to be faster than. */
    demux->pace.certain |= rate > 0 && rate <= VIDEO_MAX_FPS;
    return rate <= VIDEO_MAX_FPS ? rate : 0;
}

static int try_feed(struct demux *demux, const struct input_options *options, struct error *error)
{
    int status = port_open(&demux->port, options, error);
    if (status == 0 && (status = feed_open(&demux->feed, &demux->port, error)) == -ENODATA)
        return error_set(error, -EINVAL, "input \"%s\": it holds no %s", demux->port.shown_name,
                         demux->port.stream ? "picture that can be decoded" : "video");
    return status;
}

/* Cameras that cannot send over TCP show it in many ways: they refuse it, garble their answer, hang
 * up, or agree and send nothing. So UDP is tried after any failure of a camera that is there. */
static int open_feed(struct demux *demux, const struct input_options *options, struct error *error)
{
    struct error tcp_error = {""}, udp_error = {""};
    if (options->rtsp_transport != RTSP_TRANSPORT_AUTO ||
        !av_strstart(options->name, "rtsp://", NULL))
        return try_feed(demux, options, error);
    int status = try_feed(demux, options, &tcp_error);
    if (status == 0)
        return 0;
    if (demux->port.unreachable || (options->interrupted && *options->interrupted))
        return error_set(error, status, "%s", tcp_error.text);
    struct input_options over_udp = *options;
    over_udp.rtsp_transport = RTSP_TRANSPORT_UDP;
    feed_close(&demux->feed);
    port_close(&demux->port);
    if (try_feed(demux, &over_udp, &udp_error) < 0)
        return error_set(
            error, status, "%s%s", udp_error.text,
            strcmp(udp_error.text, tcp_error.text) ? " (over UDP, after TCP had failed)" : "");
    if (options->tcp_failure)
        *options->tcp_failure = tcp_error;
    return 0;
}

int demux_open(struct demux *demux, const struct input_options *options, struct error *error)
{
    memset(demux, 0, sizeof *demux);
    int status = open_feed(demux, options, error);
    if (status < 0)
        return status;
    bool file = demux->port.kind == PORT_FILE;
    if (describe(demux) < 0 ||
        (!file && demux->stamped && picture_order_open(&demux->order, demux->parameters) < 0) ||
        (!file && feed_start(&demux->feed) < 0))
        return error_set(error, -ENOMEM, "out of memory");

    monitor_enter(&demux->feed.monitor);
    double rate = options->input_fps > 0 ? options->input_fps : survey(demux);
    monitor_leave(&demux->feed.monitor);
    if (rate > 0)
        demux->frame_rate = av_d2q(MAX(rate, LEAST_FPS), 100000);
    else if (!usable_rate(demux->frame_rate))
        demux->frame_rate = (AVRational){DEFAULT_FPS, 1};
    demux->period_ns = av_rescale(NS_PER_S, demux->frame_rate.den, demux->frame_rate.num);
    demux->pace.live = demux->pace.certain |= demux->port.kind == PORT_LIVE;
    return 0;
}

void demux_close(struct demux *demux)
{
    feed_close(&demux->feed);
    port_close(&demux->port);
    picture_order_close(&demux->order);
    avcodec_parameters_free(&demux->parameters);
}

/* Until a stream has shown whether it reorders, a leap forward may be one over B-frames. */
static bool can_find_jumps(const struct demux *demux)
{
    return demux->pace.live && demux->order.frames > MAX_REORDER_FRAMES;
}

/* Shuffled timestamps jump all the time, so a jump of the clock is what the order on screen does
 * not explain. A change of frame rate explains as much again. */
static void bridge_shuffled_jump(struct demux *demux, int64_t stamp_ns, int64_t arrival_ns)
{
    int64_t explained_ns = demux->order.ahead * demux->period_ns;
    int64_t stated_ns = demux->period_ns + stamp_ns - demux->latest_stamp_ns - explained_ns;
    int64_t step_ns = stated_ns;
    if (!explained_ns || llabs(stated_ns - demux->period_ns) <= llabs(explained_ns) ||
        !input_clock_step(&demux->pace.clock, &step_ns, demux->period_ns, arrival_ns))
        return;
    demux->jump_ns = stated_ns - step_ns;
    demux->screen_offset_ns -= demux->jump_ns;
}

/* Advances the line to a frame with this decoding time. Returns whether that gave the step. */
static bool advance_line(struct demux *demux, int64_t decode_ns, int64_t arrival_ns)
{
    struct stamp_line *line = &demux->line;
    int64_t before_ns = line->time_ns, usual_ns = MAX(demux->order.ahead, 1) * demux->period_ns;
    bool stamped = line->has_stamp && decode_ns != NO_STAMP;
    int64_t stated_ns = stamped ? decode_ns - line->stamp_ns : 0, step_ns = stated_ns;
    bool follows = stamp_line_step(line, decode_ns, demux->period_ns, demux->longest_pause_ns);
    if (!stamped || !can_find_jumps(demux) ||
        !input_clock_step(&demux->pace.clock, &step_ns, usual_ns, arrival_ns))
        return follows;
    line->time_ns = before_ns + (step_ns == usual_ns ? demux->period_ns : step_ns);
    demux->jump_ns = stated_ns - step_ns;
    return false;
}

/* The time on screen, on the line, of the frame that the line has just advanced to. */
static int64_t place_on_screen(struct demux *demux, int64_t stamp_ns, bool follows)
{
    struct stamp_line *line = &demux->line;
    int64_t lead_ns = stamp_ns + demux->screen_offset_ns - line->time_ns,
            reorder_ns = MAX_REORDER_FRAMES * demux->period_ns;
    if (!demux->anchored || (!follows && (lead_ns < -reorder_ns || lead_ns > JUMP_NS)))
        demux->screen_offset_ns -= lead_ns;
    else if (!follows && lead_ns > reorder_ns)
        line->time_ns += lead_ns;
    demux->anchored = true;
    demux->latest_stamp_ns = stamp_ns;
    int64_t screen_ns = stamp_ns + demux->screen_offset_ns;
    if (demux->port.kind == PORT_FILE)
        return screen_ns;
    int64_t placed_ns = picture_order_place(&demux->order, screen_ns, demux->period_ns);
    demux->screen_offset_ns += placed_ns - screen_ns;
    if (demux->pace.live && placed_ns != screen_ns)
        demux->jump_ns = screen_ns - placed_ns;
    return placed_ns;
}

static void time_frame(struct demux *demux, struct feed_frame *frame)
{
    struct stamp_line *line = &demux->line;
    bool file = demux->port.kind == PORT_FILE;
    int64_t decode_ns = demux_stamp_ns(demux, frame->packet->dts),
            screen_ns = demux_stamp_ns(demux, frame->packet->pts);
    picture_order_read(&demux->order, frame->packet);
    /* RTP has only the times on screen, which B-frames shuffle. */
    if (decode_ns == NO_STAMP && !file)
        decode_ns = screen_ns;
    bool stepped = line->has_stamp && decode_ns != NO_STAMP;
    demux->shuffled |= stepped && decode_ns < line->stamp_ns &&
                       decode_ns > line->stamp_ns - MAX_REORDER_FRAMES * demux->period_ns &&
                       (file ? !(frame->packet->flags & AV_PKT_FLAG_KEY) : demux->order.reordered);
    if (demux->shuffled && demux->anchored && screen_ns != NO_STAMP && can_find_jumps(demux))
        bridge_shuffled_jump(demux, screen_ns, frame->arrival_ns);
    bool follows = advance_line(demux, demux->shuffled ? NO_STAMP : decode_ns, frame->arrival_ns);
    demux->anchored &= follows || !stepped || demux->shuffled;
    frame->screen_ns =
        screen_ns == NO_STAMP ? NO_STAMP : place_on_screen(demux, screen_ns, follows);
    frame->turn_ns = line->time_ns;
    if (file)
        return;
    stream_pace_add(&demux->pace, frame->arrival_ns, frame->turn_ns, frame->held_up);
    demux->held_ns =
        MAX(demux->held_ns, frame->arrival_ns - frame->turn_ns - demux->pace.clock.offset_ns);
}

static void time_new_frames(struct demux *demux)
{
    while (demux->timed < demux->feed.tail)
        time_frame(demux, feed_at(&demux->feed, demux->timed++));
}

static void drop_backlog(struct demux *demux)
{
    struct feed *feed = &demux->feed;
    const AVCodecDescriptor *codec = avcodec_descriptor_get(demux->parameters->codec_id);
    bool alone = codec && codec->props & AV_CODEC_PROP_INTRA_ONLY;
    const int64_t *patience_ns = demux->port.options.patience_ns;
    int64_t most_ns = MAX(alone ? STALE_NS : BACKLOG_NS, patience_ns ? *patience_ns : 0);
    if (demux->line.time_ns - feed_at(feed, feed->head)->turn_ns <= most_ns)
        return;
    uint64_t key = feed->tail - 1;
    while (!alone && key > feed->head && !(feed_at(feed, key)->packet->flags & AV_PKT_FLAG_KEY))
        key--;
    while (feed->head < key)
        feed_take(feed, NULL);
}

/* A camera's end is not for good, even if it gives one picture for each request. */
static int why_none(const struct demux *demux, struct error *error)
{
    const struct port *port = &demux->port;
    const struct feed *feed = &demux->feed;
    if (!feed->status)
        return port_failure(port, AVERROR_EXIT, "read", error);
    if (feed->status != -ENODATA)
        return error_set(error, feed->status, "%s", feed->error.text);
    if (port->kind == PORT_FILE || port->pipe ||
        (port->sized && feed->tail > 1 && !demux->pace.live))
        return -ENODATA;
    return error_set(error, -EPIPE, "the input has ended");
}

int demux_read(struct demux *demux, AVPacket *packet, struct error *error)
{
    struct feed *feed = &demux->feed;
    monitor_enter(&feed->monitor);
    int status = feed->head < feed->tail || feed_more(feed, stall_deadline_ns(demux))
                     ? 0
                     : why_none(demux, error);
    if (status == 0) {
        time_new_frames(demux);
        uint64_t next = feed->head;
        if (demux->pace.live)
            drop_backlog(demux);
        demux->follows_skip = feed->head != next;
        demux->turn_ns = feed_at(feed, feed->head)->turn_ns;
        demux->screen_ns = feed_at(feed, feed->head)->screen_ns;
        feed_take(feed, packet);
    }
    monitor_leave(&feed->monitor);
    return status;
}

int demux_rewind(struct demux *demux, struct error *error)
{
    struct port *port = &demux->port;
    if (port->pipe)
        return -ENODATA;
    feed_close(&demux->feed);
    demux->timed = 0;
    demux->line.has_stamp = demux->anchored = false;
    /* Seeking is quicker, but only an index makes it exact. */
    const AVStream *stream = port->stream;
    if (port->kind == PORT_FILE && !(port->context->iformat->flags & AVFMT_NOTIMESTAMPS) &&
        stream->nb_frames > 1 &&
        av_seek_frame(port->context, stream->index,
                      stream->start_time == AV_NOPTS_VALUE ? 0 : stream->start_time,
                      AVSEEK_FLAG_BACKWARD) >= 0)
        return feed_open(&demux->feed, port, error);
    struct input_options options = port->options;
    port_close(port);
    int status = open_feed(demux, &options, error);
    return status == 0 && port->kind != PORT_FILE && feed_start(&demux->feed) < 0
               ? error_set(error, -ENOMEM, "out of memory")
               : status;
}

void demux_pace(struct demux *demux, int64_t turn_ns, struct frame_time *time)
{
    monitor_enter(&demux->feed.monitor);
    time_new_frames(demux);
    monitor_leave(&demux->feed.monitor);
    time->pace = demux->pace.live                ? PACE_LIVE
                 : demux->port.kind == PORT_FILE ? PACE_FILE
                                                 : PACE_STREAM;
    time->born_ns = turn_ns + demux->pace.clock.offset_ns;
    time->held_ns = demux->held_ns;
    demux->held_ns = 0;
    time->jump_ns = demux->jump_ns;
    time->muxed = demux->port.kind != PORT_LIVE;
    time->behind_ns = demux->line.time_ns - demux->turn_ns;
}
