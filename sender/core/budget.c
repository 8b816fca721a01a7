/* Decides whether a captured frame is coded at all, and if so how many bytes it may have and how
 * they are cut into slices. The result is the frame's order, from which a worker codes it.
 *
 * budget_order() takes these steps for each frame:
 *
 *  1. Size and thinning. scaling.c chooses the picture's size and the frame rate that suit the
 *     scene and the link. For that rate, or for a slow host, frames are skipped at even intervals.
 *  2. Scheduling (schedule.c) chooses between repair and interleaving, and gives the send time.
 *  3. The frame's share of its send time is reduced to leave room for repairs, to work off the
 *     backlog, and to meet the deadline. Behind a very long wait the frame is skipped.
 *     With a long, fixed latency, long_latency.c sets the share, which may then exceed 1.
 *  4. The budget, which includes parity and all headers, is
 *
 *         video rate x send time x share + the bytes that the previous frame left unused,
 *
 *     where the share is at most what the two hosts have the time to code.
 *
 *  5. geometry_choose() turns the budget into a grid of slices and an interleaving depth.
 *
 * Terms:
 *
 *   period      The time between two captured frames.
 *   interval    The time between two coded frames: the period, or longer while frames are thinned.
 *   send time   The time on the link that one frame's bytes may take. It is the interval, unless
 *               the latency leaves less than that.
 *   capacity    What congestion control estimates that the link can carry.
 *   rate        What may be sent at present. It is under the capacity while a queue drains.
 *   video rate  The rate that can be kept up, or the capacity for a copy, less what stream headers
 *               and the side link (sound and data) take.
 *   backlog     The bytes of earlier frames that will be due, but unsent, when this one starts.
 *   repair      Extra parity that is sent when the receiver reports losses.
 *   copy        An input that is already coded, and is sent as it is. Its frames are not thinned,
 *               and their size is not ours to choose.
 *
 * A progressive codec can cut a frame to any size. A predictive one codes frames from earlier ones,
 * and meets a budget only roughly. */
#include "sender/core/state.h"
#include "sender/protect/geometry.h"

#include <math.h>

/* The interval is at least this many times what the host needs to encode a frame. */
#define HOST_INTERVAL_MARGIN 1.08
/* A path is too narrow for usable video if it gives a frame under this many bits a pixel at the
 * least frame rate, for a codec whose frames stand alone. */
#define USABLE_BPP 0.03
/* So is any path under this rate, on which even the smallest packet takes 24 ms. */
#define LEAST_USABLE_BPS (8 * SMALL_PACKET_BYTES / 0.024)

/* A rough model of the share of the link that carries source bytes: the share on a clean link, what
 * each unit of packet loss and of symbol error rate takes from that as parity, and the least share
 * that the parity is taken to leave. */
#define CLEAN_SOURCE_SHARE 0.88
#define PARITY_PER_LOSS 1.4
#define PARITY_PER_SER 3
#define MIN_SHARE_AFTER_PARITY 0.1

/* Packets are made small enough to cross the link in this time, because a packet that took much of
 * a short queue's time would hide that queue from congestion control. It is just over a period at
 * 30 frames a second, so that a frame on a narrow link pays for one packet's headers and not two.
 */
#define MAX_PACKET_TIME_S 0.034
/* That rule never makes packets smaller than this. */
#define SMALL_PACKET_BYTES 500

/* The share of the sending rate that is handed out in budgets. */
#define BUDGETED_RATE_SHARE 0.997
/* A frame leaves room for this many times the repairs that were recently sent. Repairs come in
 * bursts, and a backlog would shorten the time left for them. Room that they do not need is not
 * wasted, because an idle link is filled with extra parity. */
#define REPAIR_RESERVE 1.1
/* How strongly a backlog shrinks a frame. For a small backlog, this is the part of it that one
 * frame works off. The frames of a predictive codec scatter about their budget, and need more. */
#define BACKLOG_GAIN 0.4
#define PREDICTIVE_BACKLOG_GAIN 0.7
/* A near deadline never cuts a frame to less than this share of its send time, because a very
 * blurred picture is still far better than a repeated one. */
#define MIN_DEADLINE_SHARE 0.15
/* If the receiver will wait for a late frame, its share is raised to stand for at least this part
 * of the capacity, however far the rate is cut to drain a queue. With less, a real encoder's
 * picture falls apart. */
#define MIN_CAPACITY_SHARE 0.3
/* A frame is skipped if it would wait behind earlier bytes for this long plus its send time, and
 * for longer than a long, fixed latency allows. */
#define MAX_WAIT_NS (800 * NS_PER_MS)

/* The estimate of the encoding time moves by 1/4 of the way towards a longer sample, and by 1/24
 * towards a shorter one. A sample counts as at most 20 ms longer than the estimate. */
#define ENCODE_RISE_DIVISOR 4
#define ENCODE_FALL_DIVISOR 24
#define ENCODE_MAX_EXCESS_NS (20 * NS_PER_MS)
/* The measured period is a moving average over about this many frames. */
#define PERIOD_MEMORY_FRAMES 4
/* The bit rate of a copy is a moving average over this time, which is a few groups of pictures. */
#define COPY_MEMORY_S 4.0
/* Thinned frames all get the same budget if the latency is at least this many intervals. */
#define EQUAL_BUDGET_INTERVALS 4
/* With --codes paper, this much of each slice is kept free, because those codes do not divide
 * evenly among the slices. */
#define PAPER_RESERVE_BYTES 72

/* The estimate rises quickly and falls slowly, so that most frames are ready by the planned time.
 * Each rise is limited, so that one stall of the host does not use up the time for sending. */
void budget_note_encoding(struct budget *budget, int64_t took_ns)
{
    int64_t excess_ns = took_ns - budget->encode_ns;
    if (!budget->encode_ns)
        budget->encode_ns = took_ns;
    else if (excess_ns > 0)
        budget->encode_ns += MIN(excess_ns, ENCODE_MAX_EXCESS_NS) / ENCODE_RISE_DIVISOR;
    else
        budget->encode_ns += excess_ns / ENCODE_FALL_DIVISOR;
}

void budget_note_capture(struct sender *sender, uint64_t periods, int64_t capture_ns)
{
    struct budget *budget = &sender->budget;
    if (periods) {
        int64_t period_ns = (capture_ns - budget->capture_ns) / (int64_t)periods;
        budget->period_ns += (period_ns - budget->period_ns) / PERIOD_MEMORY_FRAMES;
    } else {
        budget->period_ns = video_duration_ns(&sender->config.format, 1);
    }
    budget->capture_ns = capture_ns;
}

/* Returns the period to budget for. That is the nominal one, unless the measured period is shorter
 * by over an eighth: an input that runs faster than it declares has fewer bytes for each frame. */
static int64_t frame_period_ns(const struct sender *sender)
{
    int64_t nominal_ns = video_duration_ns(&sender->config.format, 1);
    return sender->budget.period_ns < nominal_ns * 7 / 8
               ? MAX(sender->budget.period_ns, NS_PER_S / VIDEO_MAX_FPS)
               : nominal_ns;
}

/* Estimates the source bytes of a frame that has the link's capacity for `send_ns`. Through a dip,
 * the smoothed rate stands for that. The estimate is the same for every parity allocator. */
static double source_bytes_in(const struct sender *sender, const struct uep_channel *channel,
                              int64_t send_ns)
{
    double after_parity = 1 - PARITY_PER_LOSS * channel->loss - PARITY_PER_SER * channel->ser;
    double share = CLEAN_SOURCE_SHARE * MAX(after_parity, MIN_SHARE_AFTER_PARITY);
    double bps = MAX(bond_capacity_bps(&sender->bond), sender->long_latency.smoothing.rate_bps);
    return share * bps / 8 * (double)send_ns / NS_PER_S;
}

/* Usable video needs enough for the full resolution at the least frame rate; a copy cannot be made
 * smaller, so it needs its own bit rate. */
double budget_least_bps(const struct sender *sender)
{
    const struct sender_config *config = &sender->config;
    const struct video_format *format = &config->format;
    double fps = MIN(config->tuning.min_fps, (double)format->fps_num / MAX(format->fps_den, 1));
    double picture_bps =
        config->copy ? sender->budget.copied_bps
                     : USABLE_BPP * format->width * format->height * fps / config->codec->bit_worth;
    return MAX(picture_bps, LEAST_USABLE_BPS);
}

void budget_note_copy(struct sender *sender, const struct plan *plan)
{
    double bytes = 0, period_s = (double)frame_period_ns(sender) / NS_PER_S;
    for (unsigned i = 0; i < plan->count; i++)
        bytes += plan_piece_bytes(plan, i);
    sender->budget.copied_bps +=
        (8 * bytes / period_s - sender->budget.copied_bps) * MIN(period_s / COPY_MEMORY_S, 1);
}

/* Sets the frame's size, and skips frames evenly for a slow host or a narrow link. Returns this
 * frame's interval, or 0 if it is to be skipped.
 *
 * One frame in every `step` is coded. The step need not be whole: `next_number` advances by it, and
 * the frame whose number is nearest is taken. A step of 1.5 thus gives gaps of one and two periods
 * in turn. */
static int64_t thin_frames(struct sender *sender, int64_t now_ns, struct frame_order *order)
{
    const struct sender_tuning *tuning = &sender->config.tuning;
    struct budget *budget = &sender->budget;
    int64_t period_ns = frame_period_ns(sender);
    double number = (double)order->number, fps = (double)NS_PER_S / (double)period_ns;
    if (sender->config.copy) {
        sender->stats.fps = fps;
        return period_ns;
    }
    double host_step = HOST_INTERVAL_MARGIN * (double)budget->host_interval_ns / (double)period_ns;
    struct mode mode = scaling_choose(
        sender, now_ns, period_ns, source_bytes_in(sender, &order->channel, period_ns), host_step);
    double link_step = mode.periods;
    order->size = mode.size;
    budget->link_interval_ns = llround(link_step * (double)period_ns);
    double step = MAX(host_step, link_step);
    if (number + 0.5 < budget->next_number) {
        sender->stats.frames_overload += host_step >= step;
        return 0;
    }
    sender->stats.fps = fps / step;
    /* After a gap in the input, the count restarts just under half a frame before this one, so that
     * the missed frames are not made up for. */
    budget->next_number = MAX(budget->next_number, number - 0.49) + step;

    /* If the latency can absorb the uneven gaps, every frame gets the mean interval. A frame before
     * a short gap then leaves a backlog of up to one period, which the next long gap clears.
     * Otherwise each frame gets the real time until the next coded frame. */
    bool equal_budgets = EQUAL_BUDGET_INTERVALS * step * (double)period_ns <=
                         (double)latency_nominal_ns(tuning->latency);
    budget->allowed_backlog_ns = equal_budgets && step > 1 ? period_ns : 0;
    if (!equal_budgets)
        step = ceil(budget->next_number - 0.5) - number;
    return llround(step * (double)period_ns);
}

/* Returns the share of its send time that a frame may fill, or 0 if it is to be skipped. */
static double send_time_share(struct sender *sender, int64_t now_ns, struct frame_order *order,
                              int64_t send_ns)
{
    /* The backlog is negative if the link will have time to spare before the frame starts. */
    double backlog_bytes = interleaver_backlog_bytes(&sender->interleaver, order->start_ns) -
                           bond_room_bytes(&sender->bond, now_ns, order->start_ns);
    double backlog_ns = 8 * backlog_bytes * NS_PER_S / bond_rate_bps(&sender->bond) -
                        (double)sender->budget.allowed_backlog_ns;

    /* The frame waits for the backlog here, and then for our bytes in the network's queue. */
    double wait_ns = 8 * MAX(backlog_bytes, 0) * NS_PER_S / bond_capacity_bps(&sender->bond);
    if (!sender->config.multicast && !sender->config.tuning.fixed_rate)
        wait_ns += (double)bond_queue_ns(&sender->bond, now_ns);
    double spare_ns = long_latency_plan(sender, now_ns, order, send_ns);
    double harmless_ns =
        sender->long_latency.had_repair ? (double)(order->end_ns - order->start_ns) : spare_ns;
    if (!sender->config.copy && wait_ns > MAX((double)(MAX_WAIT_NS + send_ns), harmless_ns))
        return 0;

    /* Repairs come out of the same rate as frames, and a smaller frame lets the backlog shrink. */
    double repair_share = order->repair_first ? REPAIR_RESERVE * sender->repair.share : 0;
    double gain = sender->config.codec->predictive ? PREDICTIVE_BACKLOG_GAIN : BACKLOG_GAIN;
    double share = (1 - repair_share) / (1 + gain * MAX(backlog_ns, 0) / (double)send_ns);
    if (spare_ns > 0)
        share = long_latency_share(
            sender, now_ns, order,
            &(struct smoothing_input){
                .spare_ns = spare_ns,
                .wait_ns = MAX(wait_ns - (double)sender->budget.allowed_backlog_ns, 0),
                .interval_ns = (double)send_ns,
                .drain_ns = (double)send_ns / gain,
                .capacity_bps = bond_capacity_bps(&sender->bond),
                .sending_bps = bond_sustained_bps(&sender->bond),
                .repair_share = repair_share});

    /* The frame must also fit between the end of its wait and the last moment at which it can leave
     * and still be shown. */
    int64_t deadline_ns = order->end_ns + order->slack_ns + SENDER_GRACE_NS;
    double deadline_share =
        order->burst_factor * ((double)(deadline_ns - order->start_ns) - wait_ns) / (double)send_ns;
    return MIN(share, MAX(deadline_share, MIN_DEADLINE_SHARE));
}

/* With --salvage, damaged packets are used too, and a guard (parity over a packet's headers) makes
 * that possible. This sets the guard's strength from the symbol error rate, or to the strongest
 * while that rate is unknown. Just after the rate has changed, the guard is one level stronger,
 * which costs little beside the packets that it saves if the errors multiply. */
static void choose_guard(struct sender *sender, int64_t now_ns, struct frame_order *order)
{
    bool reported = bond_receivers(&sender->bond, now_ns) > 0;
    if (reported)
        order->change_chance = expected_change_chance(&sender->watch, now_ns, &order->channel);
    bool unstable = now_ns < sender->watch.unstable_until_ns;
    order->guard = reported || sender->config.tuning.has_assume
                       ? MIN(guard_level_for(order->channel.ser) + unstable, GUARD_LEVELS - 1)
                       : GUARD_LEVELS - 1;
}

/* Returns the size of packet that the frame is cut for, and tells the pacers. */
static unsigned choose_packet_bytes(struct sender *sender)
{
    unsigned packet_bytes =
        (unsigned)CLAMP(bond_mean_path_bps(&sender->bond) / 8 * MAX_PACKET_TIME_S,
                        SMALL_PACKET_BYTES, sender_packet_bytes(sender));
    struct path *path;
    FOR_EACH_PATH (path, &sender->bond)
        path->pacer.packet_bytes = packet_bytes;
    return packet_bytes;
}

bool budget_order(struct sender *sender, int64_t now_ns, struct frame_order *order)
{
    const struct sender_config *config = &sender->config;
    order->policy = config->tuning.policy;
    order->channel = expected_channel(sender, now_ns);
    int64_t interval_ns = thin_frames(sender, now_ns, order);
    if (!interval_ns)
        return false;
    int64_t send_ns = schedule_frame(sender, now_ns, interval_ns, order);
    if (config->salvage)
        choose_guard(sender, now_ns, order);

    double share = send_time_share(sender, now_ns, order, send_ns);
    if (share <= 0)
        return false;
    double rate_bps = BUDGETED_RATE_SHARE * (config->copy ? bond_capacity_bps(&sender->bond)
                                                          : bond_sustained_bps(&sender->bond));
    /* The two hosts may lack the time to encode or decode all that the link could carry. */
    double source_bytes = source_bytes_in(sender, &order->channel, send_ns);
    double host_share =
        config->codec->progressive ? host_limits_apply(sender, now_ns, source_bytes, order) : 1;
    sender->long_latency.awaits_references = order->may_predict;
    unsigned packet_bytes = choose_packet_bytes(sender);
    order->interval_ns = interval_ns;
    /* The video rate is at least half of the rate, whatever the other traffic takes. */
    order->link_bps =
        MAX(rate_bps - announce_bps(sender) - side_traffic_bps(sender, now_ns), rate_bps / 2);
    if (order->slack_ns || (sender->long_latency.had_repair && !order->repair_first))
        share = MAX(share, MIN_CAPACITY_SHARE * bond_capacity_bps(&sender->bond) / rate_bps);
    order->geometry = (struct geometry_input){
        .budget_bytes = order->link_bps / 8 * (double)send_ns / NS_PER_S * MIN(share, host_share) +
                        sender->budget.spare_bytes,
        .max_depth = order->geometry.max_depth,
        .free_depth = order->geometry.free_depth,
        .depth_cost = order->geometry.depth_cost,
        .packet_bytes = packet_bytes,
        .ip_header_bytes = bond_header_bytes(&sender->bond),
        .guard = order->guard,
        .max_rows = order->repairable ? REPAIR_MAX_ROWS : RS_MAX_ROWS,
        .reserve_bytes = order->policy.codes == UEP_CODES_PAPER ? PAPER_RESERVE_BYTES : 0,
        .channel = order->channel,
        .previous_depth = sender->budget.depth,
        .fine_rates = uep_has_set_rate(&order->policy),
    };
    /* A budget too small for one slice skips the frame. A copy goes on all the same, since its
     * worker chooses the grid again from the frame's real size. */
    struct geometry geometry;
    if (geometry_choose(&order->geometry, &geometry) < 0)
        return config->copy;
    sender->budget.depth = geometry.depth;
    if (config->codec->progressive)
        sender->budget.spare_bytes = geometry.spare_bytes;
    /* A frame that relies on repair is not spread over all of its send time. It leaves at the full
     * rate, so that more time remains for repair. */
    order_set_geometry(order, &geometry, sender_packet_bytes(sender),
                       (double)send_ns * (order->repair_first ? MIN(share, 1) : 1));
    return true;
}
