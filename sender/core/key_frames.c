/* Completes the order of a frame for a predictive codec. With such a codec, a lost frame spoils
 * the frames after it, until it is repaired or a key frame arrives. This file decides when a key
 * frame is due: at an interval, when the receiver asks for one, or when the sender knows that a
 * frame will not arrive. It also estimates how long a loss would spoil the picture, from which the
 * worker decides how much parity the frame is worth. */
#include "common/frame/unit.h"
#include "sender/core/state.h"

/* The default time between key frames if one receiver reports, and so can ask for one sooner. */
#define TWO_WAY_KEY_INTERVAL_NS (2 * NS_PER_S)
/* The default time between key frames on a one-way or multicast link. */
#define ONE_WAY_KEY_INTERVAL_NS (500 * NS_PER_MS)
/* A sweep of intra refresh. A loss has healed at the end of the first sweep that starts after it,
 * so it lasts for two sweeps at most, as long as it would between one-way key frames. */
#define SWEEP_NS (ONE_WAY_KEY_INTERVAL_NS / 2)
/* With intra refresh, key frames serve only as places where files and streams can begin. */
#define REFRESHED_KEY_INTERVAL_NS (2 * NS_PER_S)
/* A latency of up to this many periods leaves a key frame no more time than any other frame. */
#define SHORT_LATENCY_PERIODS 2
/* In multicast, a request gets a key frame no sooner than this after the previous one, so that one
 * member of the group cannot turn every frame into a key frame. */
#define MULTICAST_KEY_GAP_NS (250 * NS_PER_MS)
/* The loss model allows for a small chance that the link has suddenly changed, and this share of
 * that chance is ignored. Parity against such a change must cover the whole of a frame here, and
 * seldom pays. With repair it never pays, since it only delays the next frames, so then all of the
 * chance is ignored. */
#define STEADINESS 0.9
/* The time for which the picture is frozen counts this many times over. A frozen picture differs
 * more from the scene with each frame, so it costs several times one frame's change. With this
 * weight, the worst of 60 seeds on the channels `near` and `far` is within 2 dB of the median. */
#define FREEZE_WEIGHT 4
/* The mean time for which a loss spoils a copied stream that is being repaired. It includes the few
 * frames that are never repaired, which spoil the rest of their group of pictures. */
#define COPY_RECOVERY_NS (200 * NS_PER_MS)
/* The grid of a copied frame is chosen for at least this share of lost packets. */
#define COPY_GRID_LOSS 0.01

/* A request is ignored if a key frame that follows the broken frame has already been ordered. */
void key_frames_note_report(struct sender *sender, const struct report *report)
{
    sender->keys.wants_key |= report->wants_key && report->broken_frame >= sender->keys.key_number;
}

/* The other allocators share out parity over a whole group of pictures, so they need groups of a
 * known length. */
static bool plans_each_frame(const struct uep_policy *policy)
{
    return policy->allocator == UEP_AUTO && policy->code_rate <= 0;
}

/* Returns the frames in a sweep of intra refresh, or 0 for none. It is for links on which no key
 * frame answers a loss. An older receiver joins only at a key frame, and those are then further
 * apart, so the settings must call for it: by a short latency, or by rare key frames. */
static unsigned sweep_frames(const struct sender *sender)
{
    const struct sender_config *config = &sender->config;
    const struct sender_tuning *tuning = &config->tuning;
    int64_t period_ns = video_duration_ns(&config->format, 1);
    bool called_for = tuning->key_interval_ns
                          ? tuning->key_interval_ns > ONE_WAY_KEY_INTERVAL_NS
                          : tuning->latency.most_ns <= SHORT_LATENCY_PERIODS * period_ns;
    int64_t frames = (SWEEP_NS + period_ns / 2) / period_ns;
    /* A sweep of one frame would be a key frame. */
    return called_for && frames > 1 && !config->copy && !sender->announcer.header.answers_keys &&
                   plans_each_frame(&tuning->policy)
               ? (unsigned)frames
               : 0;
}

/* Not every encoder can refresh, so the core relies on it only once it has seen it done. */
static bool is_refreshed(const struct sender *sender, const struct frame_order *order)
{
    return order->sweep_frames && sender->keys.refreshes;
}

/* Returns for how long the loss of this frame would spoil the picture, weighted as a cost; or
 * NEVER_NS if nothing but the next regular key frame would end that. */
static int64_t recovery_ns(const struct sender *sender, const struct listener *listener,
                           const struct frame_order *order)
{
    bool copy = sender->config.copy;
    /* Most frames that repair does not save in time, it saves a frame or two later. With slack the
     * receiver waits for them, so the weight of a freeze does not apply. */
    if (order->repair_first)
        return copy ? COPY_RECOVERY_NS : (order->slack_ns ? 1 : FREEZE_WEIGHT) * UNIT_OVERTIME_NS;
    /* On average, half a sweep passes until the next one starts, which heals the picture. */
    if (is_refreshed(sender, order))
        return 3 * SWEEP_NS / 2;
    /* A copied stream cannot be asked for a key frame, so only persistent repair helps it. */
    if (!listener || (copy && !order->persistent))
        return NEVER_NS;
    /* The loss is known at the end of the window, and the answer takes a round trip and a frame. */
    return FREEZE_WEIGHT *
           (order->end_ns - order->capture_ns + listener->round_trip_ns + order->interval_ns);
}

/* Returns the time between regular key frames, or NEVER_NS if they are sent only on request. */
static int64_t key_interval_ns(const struct sender *sender, const struct listener *listener,
                               const struct frame_order *order)
{
    const struct sender_config *config = &sender->config;
    if (config->tuning.key_interval_ns)
        return config->tuning.key_interval_ns;
    if (is_refreshed(sender, order))
        return REFRESHED_KEY_INTERVAL_NS;
    if (sender_receiver_waits(sender, listener) && !config->copy &&
        plans_each_frame(&order->policy))
        return NEVER_NS;
    return listener && !config->multicast ? TWO_WAY_KEY_INTERVAL_NS : ONE_WAY_KEY_INTERVAL_NS;
}

/* Decides whether this frame is to be a key frame. */
static void choose_key(struct sender *sender, struct frame_order *order)
{
    const struct sender_config *config = &sender->config;
    struct key_frames *keys = &sender->keys;

    /* If we dropped a frame ourselves, or cannot repair it in time, we need not wait for the
     * receiver to ask. */
    uint64_t dropped = sender->interleaver.dropped + sender->stats.frames_dropped;
    keys->wants_key |= dropped > keys->dropped || sender->repair.overdue > keys->key_number;
    keys->dropped = dropped;

    /* Adding half an interval picks the frame that is nearest to the due time. */
    int64_t since_ns = order->capture_ns - keys->key_ns + order->interval_ns / 2;
    bool requested = keys->wants_key && (!config->multicast || since_ns >= MULTICAST_KEY_GAP_NS);
    order->wants_key = !config->copy && (since_ns >= order->key_interval_ns || requested);
    if (order->wants_key) {
        keys->key_number = order->number;
        keys->wants_key = false;
    }
}

void key_frames_order(struct sender *sender, int64_t now_ns, struct frame_order *order)
{
    const struct sender_config *config = &sender->config;
    const struct listener *listener = bond_listener(&sender->bond, now_ns);

    order->indivisible = true;
    order->speed_up = config->copy ? 0 : host_limits_speed_up(sender, now_ns);
    order->channel.steadiness = config->copy ? 0 : order->repair_first ? 1 : STEADINESS;
    /* A copied stream cannot spend spare bytes on the picture, so its grid leaves slices for parity
     * even on a clean link. */
    if (config->copy && order->channel.loss < COPY_GRID_LOSS) {
        order->geometry.channel.loss = COPY_GRID_LOSS;
        order->geometry.channel.repaired = 0;
    }
    /* The backlog leaves out what the link will send while this frame is being encoded. */
    double sent_meanwhile_bytes =
        config->copy ? 0 : MAX(bond_room_bytes(&sender->bond, now_ns, order->start_ns), 0);
    order->backlog_bytes =
        MAX(interleaver_backlog_bytes(&sender->interleaver, NEVER_NS) - sent_meanwhile_bytes, 0);
    /* The receiver still decodes a frame that is up to UNIT_OVERTIME_NS late, so repair goes on for
     * that long. The interleaver adds the grace that is taken off here. */
    if (order->repair_first)
        order->overtime_ns = MAX(order->overtime_ns, UNIT_OVERTIME_NS - 2 * REPAIR_GRACE_NS);
    order->sweep_frames = sweep_frames(sender);
    order->recovery_ns = recovery_ns(sender, listener, order);
    order->key_interval_ns = key_interval_ns(sender, listener, order);
    choose_key(sender, order);
}

void key_frames_submit(struct sender *sender, const struct protected_frame *frame)
{
    struct key_frames *keys = &sender->keys;
    keys->refreshes = frame->refreshes;
    if (frame->key) {
        keys->key_number = MAX(keys->key_number, frame->order.number);
        keys->key_ns = frame->order.capture_ns;
        sender->stats.key_frames++;
    }
}
