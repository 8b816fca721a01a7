/* The core's part in H.264: when a key frame is due, and the latency that copied frames need. */
#include "common/codec/unit.h"
#include "sender/core/state.h"

#define ANSWERED_KEY_NS (2 * NS_PER_S)
#define UNANSWERED_KEY_NS (500 * NS_PER_MS)
/* One member of a multicast group may not turn every frame into a key frame. */
#define GROUP_KEY_GAP_NS (250 * NS_PER_MS)
/* Parity against a changed link must cover all of a frame here, and seldom pays. */
#define STEADINESS 0.9
#define COPY_RECOVERY_NS (200 * NS_PER_MS) /* a mean: the few that stay lost spoil their group */
#define COPY_GRID_LOSS 0.01
#define SPELL_NS (20 * NS_PER_S)

int64_t groups_latency_ns(const struct sender *sender)
{
    const int64_t *stretch_ns = sender->groups.stretch_ns;
    return MIN(sender->config.tuning.latency_ns + MAX(stretch_ns[0], stretch_ns[1]),
               STREAM_MAX_LATENCY_MS * NS_PER_MS);
}

void groups_hear(struct sender *sender, const struct report *report)
{
    sender->groups.wants_key |=
        report->wants_key && report->broken_frame >= sender->groups.key_number;
}

void groups_order(struct sender *sender, int64_t now_ns, struct frame_order *order)
{
    const struct sender_config *config = &sender->config;
    struct groups *groups = &sender->groups;
    const struct listener *listener = audience_worst(&sender->audience, now_ns);

    order->indivisible = true;
    order->channel.steadiness = config->copy ? 0 : STEADINESS;
    /* A copy has no other use for spare bytes, so its grids have slices for parity on any link. */
    if (config->copy && order->channel.loss < COPY_GRID_LOSS) {
        order->geometry.channel.loss = COPY_GRID_LOSS;
        order->geometry.channel.repaired = 0;
    }
    order->backlog_bytes = interleaver_backlog_bytes(&sender->interleaver);
    order->recovery_ns = listener && !config->copy
                             ? config->tuning.latency_ns + listener->round_trip_ns + order->own_ns
                             : NEVER_NS;
    if (order->repairable) {
        /* Most frames that repair does not save in time, it saves a frame or two later. */
        order->overtime_ns = UNIT_OVERTIME_NS - 2 * REPAIR_GRACE_NS;
        order->recovery_ns = config->copy ? COPY_RECOVERY_NS : UNIT_OVERTIME_NS;
    }
    order->key_interval_ns = listener && !config->multicast ? ANSWERED_KEY_NS : UNANSWERED_KEY_NS;
    if (config->tuning.key_interval_ns)
        order->key_interval_ns = config->tuning.key_interval_ns;

    /* Of a frame that we dropped ourselves or repair too late, no request is waited for. */
    uint64_t dropped = sender->interleaver.dropped + sender->stats.frames_dropped;
    groups->wants_key |= dropped > groups->dropped || sender->repair.overdue > groups->key_number;
    groups->dropped = dropped;
    int64_t since_ns = order->capture_ns - groups->key_ns + order->own_ns / 2;
    order->wants_key =
        !config->copy &&
        (since_ns >= order->key_interval_ns ||
         (groups->wants_key && (!config->multicast || since_ns >= GROUP_KEY_GAP_NS)));
    if (order->wants_key) {
        groups->key_number = order->number;
        groups->wants_key = false;
    }
}

void groups_submit(struct sender *sender, int64_t now_ns, struct protected_frame *frame)
{
    struct groups *groups = &sender->groups;
    if (frame->key) {
        groups->key_number = MAX(groups->key_number, frame->order.number);
        groups->key_ns = frame->order.capture_ns;
        sender->stats.key_frames++;
    }
    int64_t before_ns = groups_latency_ns(sender);
    if (now_ns - groups->spell_ns >= SPELL_NS) {
        groups->spell_ns = now_ns;
        groups->stretch_ns[1] = groups->stretch_ns[0];
        groups->stretch_ns[0] = 0;
    }
    groups->stretch_ns[0] = MAX(groups->stretch_ns[0], frame->stretch_ns);
    frame->order.end_ns += groups_latency_ns(sender) - sender->config.tuning.latency_ns;
    if (groups_latency_ns(sender) > before_ns) {
        sender->announcer.due_ns = now_ns;
        announce_hurry(sender, now_ns, ANNOUNCE_CHANGE_COPIES);
    }
}
