/* The life of a session and of its frames: creation, settings, orders, submission, the end of the
 * stream, and statistics. traffic.c has the packets. */
#include "common/picture/quality.h"
#include "sender/core/state.h"
#include "sender/link/path_choice.h"

#include <errno.h>
#include <stdlib.h>

/* How many stream headers announce the end of the stream. */
#define END_COPIES 6

int sender_new(struct sender **sender, const struct sender_config *config, int64_t now_ns)
{
    struct sender *made = calloc(1, sizeof *made);
    if (!made)
        return -ENOMEM;
    int status = rs_codec_new(&made->rs, config->tier);
    if (status < 0) {
        free(made);
        return status;
    }
    made->config = *config;
    made->epoch_ns = now_ns;
    pacer_init(&made->bond.total, config->tuning.bitrate_bps,
               config->packet_bytes + IP6_UDP_BYTES + (config->side ? SIDE_MESSAGE_BYTES : 0), 0);
    announce_start(made);
    if (config->side)
        side_begin(config->side, &config->keys, 0);
    sender_set_path(made, now_ns, 0,
                    &(struct path_config){true, .ip_header_bytes = config->ip_header_bytes});
    *sender = made;
    return 0;
}

void sender_free(struct sender *sender)
{
    if (!sender)
        return;
    interleaver_clear(&sender->interleaver);
    for (unsigned i = 0; i < sender->bond.slots; i++)
        receivers_clear(&sender->bond.path[i].receivers);
    rs_codec_free(sender->rs);
    free(sender);
}

void sender_retune(struct sender *sender, int64_t now_ns, const struct sender_tuning *tuning)
{
    sender->config.tuning = *tuning;
    target_rate_update(sender, now_ns);
    announce_soon(sender, now_ns, ANNOUNCE_CHANGE_COPIES);
}

void sender_set_multicast(struct sender *sender, bool multicast)
{
    sender->config.multicast = multicast;
    sender->announcer.header.follows_flight = !multicast;
}

void sender_set_video(struct sender *sender, int64_t now_ns, const struct sender_config *config)
{
    struct stream_header *header = &sender->announcer.header;
    header->no_video = sender->config.no_video = false;
    header->codec = sender->config.codec = config->codec;
    header->format = sender->config.format = config->format;
    header->codec_header = sender->config.codec_header = config->codec_header;
    announce_now(sender, now_ns, ANNOUNCE_CHANGE_COPIES);
}

bool sender_ready(const struct sender *sender)
{
    return sender->ready;
}

/* Returns how long after its capture a frame is too late to be shown, including any stretch. */
static int64_t stretched_latency_ns(const struct sender *sender, int64_t now_ns)
{
    return latency_stretched_ns(&sender->stretch,
                                sender_latency_ns(sender, bond_listener(&sender->bond, now_ns)));
}

static bool too_late(const struct sender *sender, int64_t now_ns, int64_t capture_ns)
{
    return now_ns - capture_ns >= stretched_latency_ns(sender, now_ns);
}

/* Returns what a frame tells the receiver about earlier ones, so that it does not wait in vain: how
 * many just before it were skipped, and how far back frames may still get slices. */
static struct frame_mark mark_of(const struct sender *sender, uint64_t number)
{
    const struct stream_header *header = &sender->announcer.header;
    uint64_t pending =
        sender->after_submitted < sender->after_ordered ? sender->after_submitted : number;
    uint64_t oldest = MIN(interleaver_oldest_open(&sender->interleaver), pending);
    return (struct frame_mark){.capture_ticks = header->frame_ticks,
                               .has_sequence = header->persistent || header->most_latency_ms,
                               .skipped = (uint8_t)MIN(number - sender->after_ordered, UINT8_MAX),
                               .open = (uint8_t)MIN(number - oldest, UINT8_MAX)};
}

bool sender_order(struct sender *sender, int64_t now_ns, uint64_t number, int64_t capture_ns,
                  struct frame_order *order)
{
    /* Numbers must rise, because a frame number that was used twice would reuse a keystream. */
    struct stream_header *header = &sender->announcer.header;
    if (!sender->ready || header->ended || (sender->has_frame && number <= header->frame))
        return false;
    if (!sender->has_frame)
        announce_now(sender, now_ns, 0);
    paths_note_frame(&sender->bond);
    budget_note_capture(sender, sender->has_frame ? number - header->frame : 0, capture_ns);
    sender->has_frame = true;
    header->frame = number;
    header->frame_ticks = sender_ticks(sender, capture_ns);

    *order = (struct frame_order){
        .number = number, .capture_ns = capture_ns, .mark = mark_of(sender, number)};
    target_rate_update(sender, now_ns);
    if ((!sender->config.copy && too_late(sender, now_ns, capture_ns)) ||
        !budget_order(sender, now_ns, order))
        return false;
    sender->after_ordered = number + 1;
    if (sender->config.codec->predictive)
        key_frames_order(sender, now_ns, order);
    return true;
}

int64_t sender_frame_deadline_ns(const struct sender *sender, int64_t now_ns)
{
    return sender_latency_ns(sender, bond_listener(&sender->bond, now_ns));
}

void sender_set_pace(struct sender *sender, int64_t pace_ns)
{
    sender->budget.host_interval_ns = pace_ns;
}

void sender_set_outside_delay(struct sender *sender, int64_t delay_ns)
{
    sender->announcer.header.outside_ms = (uint16_t)CLAMP(delay_ns / NS_PER_MS, 0, UINT16_MAX);
}

/* The queued frames are too old to be shown after a suspension, so they are given up. */
void sender_note_suspension(struct sender *sender, int64_t suspended_ns)
{
    interleaver_abandon(&sender->interleaver);
    if (sender->config.side)
        side_note_suspension(sender->config.side, suspended_ns);
}

/* Extends the latency and the frame's window by the stretch that copied frames need. If the stretch
 * has risen, the receivers are told at once. */
static void stretch_latency(struct sender *sender, int64_t now_ns, struct protected_frame *frame)
{
    int64_t before_ns = latency_stretched_ns(&sender->stretch, 0);
    latency_stretch(&sender->stretch, now_ns, frame->stretch_ns);
    frame->order.end_ns += latency_stretched_ns(&sender->stretch, 0);
    if (latency_stretched_ns(&sender->stretch, 0) > before_ns) {
        announce_now(sender, now_ns, ANNOUNCE_CHANGE_COPIES);
    }
}

void sender_submit(struct sender *sender, int64_t now_ns, struct protected_frame *frame)
{
    struct sender_stats *stats = &sender->stats;
    int64_t took_ns = now_ns - frame->order.capture_ns;
    budget_note_encoding(&sender->budget,
                         MIN(took_ns, latency_nominal_ns(sender->config.tuning.latency)));
    sender->after_submitted = MAX(sender->after_submitted, frame->order.number + 1);
    scaling_learn(sender, frame);
    if (!sender->config.codec->predictive && too_late(sender, now_ns, frame->order.capture_ns)) {
        stats->frames_dropped++;
        free(frame);
        return;
    }
    if (sender->config.codec->predictive)
        key_frames_submit(sender, frame);
    if (sender->config.copy)
        budget_note_copy(sender, &frame->plan);
    stretch_latency(sender, now_ns, frame);
    stats->frames_sent++;
    stats->frames_predicted += frame->reference_age > 0;
    stats->reference_age = frame->reference_age;
    stats->references_refused = frame->references_refused;
    stats->span_ns = frame->order.span_ns;
    stats->repairable = frame->order.repair_first;
    stats->reduction = frame->order.reduction;
    stats->shrink = scene_size_shrink[frame->order.size];
    stats->plan = frame->plan;
    stats->outcome = frame->outcome;
    stats->luma_mse = frame->luma_mse;
    sender->announcer.header.forecast = (struct forecast){
        frame->outcome.s, frame->outcome.code_rate, psnr_db(frame->outcome.luma_mse)};
    interleaver_add(&sender->interleaver, now_ns, frame);
}

void sender_finish(struct sender *sender, int64_t now_ns)
{
    struct stream_header *header = &sender->announcer.header;
    if (header->ended)
        return;
    header->ended = true;
    if (sender->has_frame) {
        header->frame++;
        header->frame_ticks +=
            sender_ticks(sender, now_ns + video_duration_ns(&header->format, 1)) -
            sender_ticks(sender, now_ns);
    }
    announce_now(sender, now_ns, END_COPIES);
}

/* Returns whether a path in use has yet to send some of the repeats of a changed stream header. */
static bool is_announcing(const struct sender *sender)
{
    const struct path *path;
    FOR_EACH_PATH (path, &sender->bond)
        if (path->used && path->header.quick_copies)
            return true;
    return false;
}

bool sender_finished(const struct sender *sender)
{
    return sender->announcer.header.ended && !is_announcing(sender) && !sender->interleaver.count;
}

static void describe_paths(const struct bond *bond, int64_t now_ns, struct sender_stats *stats)
{
    for (unsigned i = 0; i < bond->slots; i++) {
        const struct path *path = &bond->path[i];
        const struct listener *listener = receivers_worst(&path->receivers, now_ns);
        struct sender_path_stats *path_stats = &stats->path[i];
        *path_stats = (struct sender_path_stats){
            listener != NULL,     path->used,
            path->stalled,        path->pacer.counter - path->pacer.first,
            path->pacer.bytes,    path->pacer.rate_bps,
            .share = path->share, .fault = path->fault};
        path_stats->ecn = path->ecn.state;
        path_stats->packets_ect = path->ecn.sent;
        path_stats->packets_ce = path->ecn.marked;
        if (listener) {
            path_stats->channel = listener->report.channel;
            path_stats->round_trip_ns = listener->round_trip_ns;
            path_stats->queue_ns = listener->report.queue_ns;
        }
        stats->packets += path_stats->packets;
        stats->bytes += path_stats->bytes;
        stats->reports += path->receivers.reports;
        for (enum refusal r = 0; r < REFUSAL_COUNT; r++)
            stats->refused[r] += path->receivers.refused[r];
    }
}

void sender_get_stats(const struct sender *sender, int64_t now_ns, struct sender_stats *stats)
{
    *stats = sender->stats;
    stats->codec = sender->config.codec;
    stats->latency_ns = stats->most_latency_ns = stretched_latency_ns(sender, now_ns);
    stats->stretch_ns = latency_stretched_ns(&sender->stretch, 0);
    stats->packet_bytes = sender_packet_bytes(sender);
    stats->frames_dropped += sender->interleaver.dropped;
    stats->repair_slices = sender->interleaver.repair_slices;
    describe_paths(&sender->bond, now_ns, stats);
    stats->receivers = bond_receivers(&sender->bond, now_ns);
    stats->channel = expected_channel(sender, now_ns);
    stats->shed_share = sender->governor.shed_share;
    stats->rate_bps = bond_rate_bps(&sender->bond);
    stats->encode_ns = sender->budget.encode_ns;

    const struct listener *listener = bond_listener(&sender->bond, now_ns);
    if (listener) {
        stats->not_chosen = listener->report.not_chosen;
        stats->round_trip_ns = listener->round_trip_ns;
        stats->queue_ns = listener->report.queue_ns;
        stats->old_receiver = !listener->report.knows_codec;
        stats->codec_unknown = stats->codec->release > 1 && !listener->report.knows_codec;
        if (sender_is_elastic(sender, listener))
            stats->latency_ns = listener->report.latency_ns;
    }
    stats->latency_ns += sender->announcer.header.outside_ms * NS_PER_MS;
}
