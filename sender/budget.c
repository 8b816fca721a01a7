/* Decides each frame's bytes, its window of time and the channel that it is planned for. */
#include "sender/geometry.h"
#include "sender/state.h"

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
#define HEADROOM 0.997
#define LAG_GAIN 0.4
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
    const struct listener *listener = audience_worst(&sender->audience, now_ns);
    if (!listener)
        return assumed;

    struct uep_channel channel = listener->report.channel;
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
    const struct listener *listener = audience_worst(&sender->audience, now_ns);
    int64_t decode_ns = j2k_usual_decode_ns(&config->format);
    int64_t spread_ns = config->tuning.has_assume ? config->tuning.assume.jitter_ns : 0;
    if (listener) {
        decode_ns = listener->report.decode_ns;
        spread_ns = listener->report.spread_ns;
    }
    int64_t window_ns =
        config->tuning.latency_ns - sender->budget.encode_ns - decode_ns - MARGIN_NS;
    /* A passing queue may take the depth of interleaving, but not the frame's own time. */
    int64_t spare_ns = MAX(window_ns - interval_ns, 0);
    window_ns -= MIN(spread_ns + sender->interleaver.overrun_ns, spare_ns);
    window_ns = MAX(window_ns, interval_ns / 4);

    order->start_ns = order->capture_ns + sender->budget.encode_ns;
    order->end_ns = order->start_ns + window_ns;
    return window_ns;
}

/* Skips frames evenly. Returns how many frame periods this frame stands for, or 0 to skip it. */
static double thin(struct sender *sender, uint64_t number, int64_t period_ns)
{
    struct budget *budget = &sender->budget;
    double step = MAX(PACE_MARGIN * (double)budget->pace_ns / (double)period_ns, 1);
    if ((double)number + 0.5 < budget->due) {
        sender->stats.frames_overload++;
        return 0;
    }
    budget->due = MAX(budget->due, (double)number - 0.49) + step;
    return ceil(budget->due - 0.5) - (double)number;
}

bool budget_order(struct sender *sender, int64_t now_ns, struct frame_order *order)
{
    const struct sender_config *config = &sender->config;
    struct budget *budget = &sender->budget;
    int64_t period_ns = video_duration_ns(&config->format, 1);
    int64_t interval_ns = llround(thin(sender, order->number, period_ns)) * period_ns;
    if (!interval_ns)
        return false;
    int64_t window_ns = set_window(sender, now_ns, interval_ns, order);
    int64_t own_ns = MIN(interval_ns, window_ns);

    /* A lag that never cleared since the last frame is a standing backlog: this frame repays it. */
    int64_t lag_ns = budget->least_lag_ns == NEVER_NS ? 0 : MAX(budget->least_lag_ns, 0);
    double repaid = MIN(LAG_GAIN * (double)lag_ns / (double)own_ns, 0.5);
    double bps = HEADROOM * pacer_sustained_bps(&sender->pacer) - announce_bps(sender);
    budget->least_lag_ns = NEVER_NS;

    order->policy = config->tuning.policy;
    order->channel = budget_channel(sender, now_ns);
    if (config->salvage) {
        bool measured = audience_count(&sender->audience, now_ns) || config->tuning.has_assume;
        order->guard = measured ? guard_level_for(order->channel.ser) : GUARD_LEVELS - 1;
    }
    struct geometry_input input = {
        .budget_bytes = bps / 8 * (double)own_ns / NS_PER_S * (1 - repaid),
        .max_depth = (double)window_ns / (double)own_ns,
        .packet_bytes = config->packet_bytes,
        .ip_header_bytes = config->ip_header_bytes,
        .guard = order->guard,
        .max_rows = RS_MAX_ROWS,
        .reserve_bytes = order->policy.codes == UEP_CODES_PAPER ? PAPER_RESERVE_BYTES : 0,
        .channel = order->channel,
        .previous_depth = budget->depth,
    };
    struct geometry geometry;
    if (input.budget_bytes <= 0 || geometry_choose(&input, &geometry) < 0)
        return false;
    order->grid = geometry.grid;
    order->depth = budget->depth = geometry.depth;
    order->span_ns = llround(geometry.span * (double)own_ns);
    order->max_slice_bytes = config->packet_bytes - packet_overhead_bytes(order->guard) -
                             SLICE_HEAD_BYTES - (order->grid.blocks > 1 ? SLICE_BLOCK_BYTES : 0);
    return true;
}
