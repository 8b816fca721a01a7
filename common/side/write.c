/* When a side message goes, and what it holds. */
#include "common/side/state.h"
#include "common/wire/armour.h"
#include "common/wire/fields.h"

#include <math.h>

#define GREETING_NS (250 * NS_PER_MS) /* between messages, when there is nothing to say */
#define BURST_NS (50 * NS_PER_MS)     /* how far messages may run ahead of their rate */
#define MEMORY_NS NS_PER_S
#define UNMEASURED_PATIENCE_NS (200 * NS_PER_MS)
/* A round has enough copies that all are lost this seldom, if losses are independent. Where no
 * second round can follow, it has one more. */
#define ROUND_LOSS 0.003
#define MOST_COPIES 6

void side_tune(struct side *side, const struct side_terms *terms)
{
    side->terms = *terms;
}

double side_bps(const struct side *side, int64_t now_ns)
{
    return side->recent_bits * exp((double)MIN(side->written_ns - now_ns, 0) / MEMORY_NS) *
           NS_PER_S / MEMORY_NS;
}

/* A receiver speaks only to a sender that it hears, whose time it must echo. */
int64_t side_write_ns(const struct side *side)
{
    if (!side->begun ||
        (side->own.author &&
         (!side->peer.known || side->written_ns - side->peer.heard_ns > SIDE_SILENCE_NS)))
        return NEVER_NS;
    int64_t due_ns = MIN(side->ack_due_ns, side->own.counter ? side->written_ns + GREETING_NS : 0);
    for (unsigned c = 0; c < SIDE_CHANNELS; c++)
        due_ns = MIN(due_ns, outbox_due_ns(&side->outbox[c]));
    return MAX(due_ns, side->free_ns - BURST_NS);
}

static struct copy_rules rules_of(const struct side *side)
{
    const struct side_peer *peer = &side->peer;
    double loss = CLAMP(MAX(side->terms.loss, peer->loss_out), ROUND_LOSS / 2, 0.9);
    return (struct copy_rules){
        (unsigned)MIN(ceil(log(ROUND_LOSS) / log(loss)) + side->terms.one_way, MOST_COPIES),
        side->terms.one_way ? NEVER_NS
        : peer->round_trip_ns
            ? peer->round_trip_ns + 2 * peer->variation_ns + SIDE_ACK_DELAY_NS + NS_PER_MS
            : UNMEASURED_PATIENCE_NS};
}

/* A receiver that has restarted must not be given what the one before may have given out. */
static bool is_addressed(const struct side *side)
{
    return side->peer.known && !side->terms.one_way && side_has_data(side);
}

static void write_answer(struct side *side, int64_t now_ns, struct writer *writer)
{
    const struct side_peer *peer = &side->peer;
    if (!peer->known || (!side->own.author && !is_addressed(side) && side->ack_due_ns == NEVER_NS &&
                         now_ns - side->answered_ns < GREETING_NS))
        return;
    write_be(writer, SIDE_FIELD_ANSWER << 8 | SIDE_ANSWER_BYTES, 2);
    write_be(writer, peer->author, 4);
    write_be(writer, (uint64_t)peer->time_ms, 4);
    write_saturated(writer, (double)(now_ns - peer->heard_ns) / NS_PER_MS, 2);
    write_saturated(writer, peer->loss_in * UINT8_MAX, 1);
    for (unsigned c = 0; c < SIDE_CHANNELS; c++)
        inbox_write_ack(&side->inbox[c], SIDE_FIELD_ACK + c, writer);
    side->answered_ns = now_ns;
    side->ack_due_ns = NEVER_NS;
}

size_t side_write(struct side *side, int64_t now_ns, uint8_t out[SIDE_MESSAGE_BYTES])
{
    for (unsigned c = 0; c < SIDE_CHANNELS; c++)
        outbox_expire(&side->outbox[c], now_ns);
    if (now_ns < side_write_ns(side))
        return 0;
    uint8_t plain[SIDE_MESSAGE_BYTES];
    size_t room = SIDE_MESSAGE_BYTES;
    while (side->terms.armour && armour_size(room) > SIDE_MESSAGE_BYTES)
        room--;
    struct writer writer = {plain, room - side_envelope_bytes(side->own.author), false};
    write_be(&writer, (uint64_t)(now_ns / NS_PER_MS), 4);
    write_be(&writer, side->channels | (is_addressed(side) ? SIDE_ADDRESSED : 0), 1);
    write_answer(side, now_ns, &writer);

    /* What has never been sent goes first, and the channels take turns to lead. */
    struct copy_rules rules = rules_of(side);
    for (unsigned turn = 0; turn < 2 * SIDE_CHANNELS; turn++) {
        unsigned c = (unsigned)((turn + side->own.counter) % SIDE_CHANNELS);
        outbox_write(&side->outbox[c], now_ns, &rules, turn >= SIDE_CHANNELS,
                     SIDE_FIELD_FRAGMENT + c, &writer);
    }
    size_t size = side_seal(&side->keys, &side->own, plain, (size_t)(writer.at - plain), out);
    if (side->terms.armour)
        size = armour_wrap(side->terms.armour, out, size);

    double bits = 8.0 * (double)(size + side->terms.overhead_bytes);
    side->recent_bits = side_bps(side, now_ns) * MEMORY_NS / NS_PER_S + bits;
    side->free_ns = MAX(side->free_ns, now_ns) +
                    (int64_t)(bits * NS_PER_S / MIN(side->most_bps, side->terms.most_bps));
    side->written_ns = now_ns;
    side->own.counter++;
    return size;
}
