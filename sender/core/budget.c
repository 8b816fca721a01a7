/* Decides each frame's bytes, its window of time and the channel that it is planned for. */
#include "sender/coding/geometry.h"
#include "sender/core/state.h"

#include <math.h>

/* What is assumed while nothing is known and the user has not said. */
#define DEFAULT_LOSS 0.05
#define DEFAULT_BURST 2
#define DEFAULT_SALVAGE_SER 1e-3
#define ASSUMED_SAMPLES 3000
/* An estimate from fewer packets than this leans on the assumption. */
#define TRUSTED_SAMPLES 60

#define MARGIN_NS (4 * NS_PER_MS)
#define PACE_MARGIN 1.08
/* Source bits a pixel under which frames are thinned, and then the resolution halved. */
#define THIN_BPP 0.07
#define REDUCE_BPP 0.03
/* Thinning stops this far above min-fps, since some of the frames sent will be lost. */
#define FPS_MARGIN 1.2
/* A packet that took much of a short queue's time would hide that queue from rate control. */
#define PACKET_TIME_S 0.024
#define SMALL_PACKET_BYTES 500
#define HEADROOM 0.997
/* Repairs come in lumps, and a backlog shortens the time left for them; what is reserved and not
 * needed goes to idle-time parity. */
#define REPAIR_RESERVE 1.2
#define LAG_GAIN 0.4
#define PREDICTIVE_LAG_GAIN 0.15 /* its encoder answers some frames later */
#define PAPER_RESERVE_BYTES 72

static struct uep_channel assumed_channel(const struct sender *sender)
{
    const struct sender_config *config = &sender->config;
    struct uep_channel channel = {.loss = DEFAULT_LOSS,
                                  .burst = DEFAULT_BURST,
                                  .ser = config->salvage ? DEFAULT_SALVAGE_SER : 0,
                                  .samples = ASSUMED_SAMPLES};
    if (config->tuning.has_assume)
        channel_effective(&config->tuning.assume, config->packet_bytes, config->salvage,
                          &channel.loss, &channel.burst, &channel.ser);
    return channel;
}

struct uep_channel budget_channel(const struct sender *sender, int64_t now_ns)
{
    struct uep_channel assumed = assumed_channel(sender);
    if (!receivers_count(&sender->receivers, now_ns))
        return assumed;

    struct uep_channel channel = receivers_channel(&sender->receivers, now_ns);
    if (!sender->config.salvage)
        channel.ser = 0;
    if (channel.samples < TRUSTED_SAMPLES) {
        double lean = 1 - channel.samples / TRUSTED_SAMPLES;
        channel.loss += lean * (assumed.loss - channel.loss);
        channel.burst += lean * (assumed.burst - channel.burst);
        channel.ser = MAX(channel.ser, lean * assumed.ser);
        channel.samples = TRUSTED_SAMPLES;
    }
    return channel;
}

void budget_note_encoding(struct budget *budget, int64_t took_ns)
{
    /* Quick to rise and slow to fall, but one stall does not take the whole window. */
    int64_t excess_ns = took_ns - budget->encode_ns;
    if (!budget->encode_ns)
        budget->encode_ns = took_ns;
    else
        budget->encode_ns += excess_ns > 0 ? MIN(excess_ns, 20 * NS_PER_MS) / 4 : excess_ns / 24;
}

/* Sets the order's start and end, and returns the time between them. */
static int64_t set_window(const struct sender *sender, int64_t now_ns, int64_t interval_ns,
                          struct frame_order *order)
{
    const struct sender_config *config = &sender->config;
    const struct listener *listener = receivers_worst(&sender->receivers, now_ns);
    int64_t decode_ns = decoder_usual_ns(&config->format);
    int64_t spread_ns = config->tuning.has_assume ? config->tuning.assume.jitter_ns : 0;
    if (listener) {
        decode_ns = listener->report.decode_ns;
        spread_ns = listener->report.spread_ns;
    }
    int64_t window_ns =
        config->tuning.latency_ns - sender->budget.encode_ns - decode_ns - MARGIN_NS;
    /* Queueing and overruns shorten the window, but only down to one frame interval: below that the
     * frame would lose bytes, and not just depth of interleaving. */
    int64_t spare_ns = MAX(window_ns - interval_ns, 0);
    window_ns -= MIN(spread_ns + sender->interleaver.overrun_ns, spare_ns);
    window_ns = MAX(window_ns, interval_ns / 4);

    order->start_ns = order->capture_ns + sender->budget.encode_ns;
    order->end_ns = order->start_ns + window_ns;
    return window_ns;
}

/* Roughly, and whatever the allocator, the source bits a pixel of a frame that has `own_ns`. */
static double source_bpp(const struct sender *sender, const struct uep_channel *channel,
                         int64_t own_ns)
{
    const struct video_format *format = &sender->config.format;
    double share = 0.88 * MAX(1 - 1.4 * channel->loss - 3 * channel->ser, 0.1);
    share *= sender->config.codec->bit_worth;
    return share * sender->pacer.rate_bps * (double)own_ns / NS_PER_S /
           (format->width * format->height);
}

/* Skips frames evenly, for a slow host or a narrow link. Returns the time that this frame stands
 * for, or 0 to skip it. */
static int64_t thin(struct sender *sender, const struct frame_order *order)
{
    const struct sender_tuning *tuning = &sender->config.tuning;
    struct budget *budget = &sender->budget;
    int64_t period_ns = video_duration_ns(&sender->config.format, 1);
    double number = (double)order->number, fps = (double)NS_PER_S / (double)period_ns;
    if (sender->config.copy) {
        sender->stats.fps = fps;
        return period_ns;
    }
    double for_host = PACE_MARGIN * (double)budget->pace_ns / (double)period_ns;
    double for_link = THIN_BPP / source_bpp(sender, &order->channel, period_ns);
    double step = MAX(MAX(for_host, MIN(for_link, fps / (FPS_MARGIN * tuning->min_fps))), 1);
    if (number + 0.5 < budget->due) {
        sender->stats.frames_overload += for_host >= step;
        return 0;
    }
    sender->stats.fps = fps / step;
    budget->due = MAX(budget->due, number - 0.49) + step;
    /* Where the latency can absorb the uneven gaps, every frame gets the same. */
    bool equal = 4 * step * (double)period_ns <= (double)tuning->latency_ns;
    budget->uneven_ns = equal && step > 1 ? period_ns : 0;
    if (!equal)
        step = ceil(budget->due - 0.5) - number;
    return llround(step * (double)period_ns);
}

/* Repair slices are rows of the same long codes, one a slice, and serve one receiver. */
static void offer_repair(struct sender *sender, int64_t now_ns, int64_t own_ns, int64_t window_ns,
                         struct frame_order *order)
{
    const struct sender_config *config = &sender->config;
    bool possible = config->tuning.repair && !config->multicast && order->channel.ser <= 0 &&
                    order->policy.codes == UEP_CODES_LONG && !uep_has_set_rate(&order->policy) &&
                    receivers_count(&sender->receivers, now_ns) == 1;
    repair_sample(&sender->repair, &sender->interleaver, &sender->pacer);
    order->channel.repaired =
        repair_plan(&sender->repair, possible ? receivers_worst(&sender->receivers, now_ns) : NULL,
                    own_ns, window_ns - own_ns);
    order->repairable = sender->repair.active;
}

/* The share of its time that a frame may fill. A lag that never cleared since the last frame is a
 * standing backlog, which this frame repays; and repairs come out of the same budget. */
static double own_share(struct sender *sender, int64_t own_ns)
{
    struct budget *budget = &sender->budget;
    int64_t lag_ns =
        budget->least_lag_ns == NEVER_NS ? 0 : MAX(budget->least_lag_ns - budget->uneven_ns, 0);
    budget->least_lag_ns = NEVER_NS;
    double gain = sender->config.codec->predictive ? PREDICTIVE_LAG_GAIN : LAG_GAIN;
    double repaid = MIN(gain * (double)lag_ns / (double)own_ns, 0.5);
    return (1 - repaid) * (1 - (sender->repair.active ? REPAIR_RESERVE * sender->repair.share : 0));
}

bool budget_order(struct sender *sender, int64_t now_ns, struct frame_order *order)
{
    const struct sender_config *config = &sender->config;
    order->policy = config->tuning.policy;
    order->channel = budget_channel(sender, now_ns);
    int64_t interval_ns = thin(sender, order);
    if (!interval_ns)
        return false;
    int64_t window_ns = set_window(sender, now_ns, interval_ns, order);
    int64_t own_ns = MIN(interval_ns, window_ns);
    double bpp = source_bpp(sender, &order->channel, own_ns);
    if (config->codec->progressive)
        order->reduction = (bpp < REDUCE_BPP) + (bpp < REDUCE_BPP / 4);
    offer_repair(sender, now_ns, own_ns, window_ns, order);
    if (config->salvage) {
        bool measured = receivers_count(&sender->receivers, now_ns) || config->tuning.has_assume;
        order->guard = measured ? guard_level_for(order->channel.ser) : GUARD_LEVELS - 1;
    }

    double share = own_share(sender, own_ns), bps = HEADROOM * pacer_sustained_bps(&sender->pacer);
    order->own_ns = interval_ns;
    order->link_bps = MAX(bps - announce_bps(sender), bps / 2);
    order->geometry = (struct geometry_input){
        .budget_bytes =
            order->link_bps / 8 * (double)own_ns / NS_PER_S * share + sender->budget.spare_bytes,
        .max_depth = order->repairable ? 1 : (double)window_ns / (double)own_ns,
        .packet_bytes =
            (unsigned)CLAMP(bps / 8 * PACKET_TIME_S, SMALL_PACKET_BYTES, config->packet_bytes),
        .ip_header_bytes = config->ip_header_bytes,
        .guard = order->guard,
        .max_rows = order->repairable ? REPAIR_MAX_ROWS : RS_MAX_ROWS,
        .reserve_bytes = order->policy.codes == UEP_CODES_PAPER ? PAPER_RESERVE_BYTES : 0,
        .channel = order->channel,
        .previous_depth = sender->budget.depth,
        .fine_rates = uep_has_set_rate(&order->policy),
    };
    struct geometry geometry;
    if (geometry_choose(&order->geometry, &geometry) < 0)
        return config->copy;
    sender->budget.depth = geometry.depth;
    if (config->codec->progressive)
        sender->budget.spare_bytes = geometry.spare_bytes;
    /* A frame that may be repaired hurries, to leave time for it. */
    order_set_geometry(order, &geometry, config->packet_bytes,
                       (double)own_ns * (order->repairable ? share : 1));
    return true;
}
