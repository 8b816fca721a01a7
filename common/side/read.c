/* Which side messages are believed, and what they say. */
#include "common/side/state.h"
#include "common/wire/armour.h"
#include "common/wire/clock.h"
#include "common/wire/packet.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>

/* A message to the sender that echoes an older time than this is a recording, or useless. */
#define MOST_ROUND_TRIP_NS (5 * NS_PER_S)
#define TAKEOVER_NS NS_PER_S
/* The path's own delay is the least transit of the last one or two such stretches. */
#define STRETCH_NS (10 * NS_PER_S)
#define DRIFT_DIVISOR 5000
#define LOSS_MEMORY 128.0 /* messages */
#define FIRST_LOSS 0.05   /* until it is measured */

struct answer {
    bool ours;
    int64_t echoed_ns, round_trip_ns;
    double loss;
};

static unsigned next_field(struct reader *reader, struct reader *value)
{
    unsigned type = (unsigned)read_be(reader, 1);
    size_t size = read_be(reader, 1);
    *value = (struct reader){read_bytes(reader, size), size, false};
    return reader->failed ? 0 : type;
}

/* An answer is the first field, if there is one. */
static struct answer read_answer(const struct side *side, int64_t now_ns, struct reader fields)
{
    struct reader value;
    struct answer answer = {0};
    if (next_field(&fields, &value) != SIDE_FIELD_ANSWER ||
        read_be(&value, 4) != (uint32_t)side->own.author)
        return answer;
    answer.echoed_ns = unwrap(read_be(&value, 4), 32, now_ns / NS_PER_MS) * NS_PER_MS;
    answer.round_trip_ns = now_ns - answer.echoed_ns - (int64_t)read_be(&value, 2) * NS_PER_MS;
    answer.loss = (double)read_be(&value, 1) / UINT8_MAX;
    answer.ours = !value.failed &&
                  now_ns - answer.echoed_ns < MOST_ROUND_TRIP_NS + SIDE_SILENCE_NS &&
                  answer.round_trip_ns < MOST_ROUND_TRIP_NS;
    return answer;
}

/* Another receiver takes over only with a message made since the last of the one before. So none
 * that was ever taken can be taken again, though only one peer's counters are remembered. */
static bool admit(struct side *side, int64_t now_ns, const struct side_envelope *envelope,
                  const struct answer *answer)
{
    struct side_peer *peer = &side->peer;
    if (!side->own.author && !answer->ours)
        return false;
    if (peer->known && envelope->author != peer->author) {
        if (now_ns - peer->heard_ns < TAKEOVER_NS || answer->echoed_ns <= peer->taken_ns)
            return false;
        side_forget_peer(side);
        for (unsigned c = 0; c < SIDE_CHANNELS; c++)
            outbox_close_sent(&side->outbox[c]);
    }
    if (!peer->known)
        *peer = (struct side_peer){true,
                                   envelope->author,
                                   envelope->counter,
                                   .first = envelope->counter,
                                   .loss_in = FIRST_LOSS,
                                   .loss_out = FIRST_LOSS};
    if (envelope->counter > peer->highest) {
        uint64_t step = envelope->counter - peer->highest;
        peer->seen = step < 64 ? peer->seen << step : 0;
        peer->highest = envelope->counter;
        peer->loss_in =
            (1 - (1 - peer->loss_in) * pow(1 - 1 / LOSS_MEMORY, (double)MIN(step - 1, 16))) *
            (1 - 1 / LOSS_MEMORY);
    }
    uint64_t back = peer->highest - envelope->counter;
    if (back >= 64 || envelope->counter < peer->first || peer->seen >> back & 1)
        return false;
    peer->seen |= UINT64_C(1) << back;
    peer->taken_ns = now_ns;
    return true;
}

/* Returns when the message would have come, had nothing held it up. */
static int64_t note_time(struct side_transit *path, int64_t now_ns, int64_t time_ms)
{
    int64_t transit_ns = now_ns - time_ms * NS_PER_MS, *least_ns = path->least_ns;
    if (!path->known)
        *path = (struct side_transit){true, {transit_ns, transit_ns}, now_ns, now_ns};
    /* Silence counts for little, or a path that has stalled would seem merely long. */
    path->since_ns += MAX(now_ns - path->heard_ns - TAKEOVER_NS, 0);
    /* But the two clocks may drift apart meanwhile. */
    for (unsigned i = 0; i < 2; i++)
        least_ns[i] += MAX(now_ns - path->heard_ns, 0) / DRIFT_DIVISOR;
    path->heard_ns = now_ns;
    if (now_ns - path->since_ns >= STRETCH_NS) {
        least_ns[1] = least_ns[0];
        least_ns[0] = transit_ns;
        path->since_ns = now_ns;
    }
    least_ns[0] = MIN(least_ns[0], transit_ns);
    return now_ns - transit_ns + MIN(least_ns[0], least_ns[1]);
}

/* As RFC 6298 does. */
static void note_answer(struct side_peer *peer, const struct answer *answer)
{
    int64_t sample_ns = MAX(answer->round_trip_ns, NS_PER_MS),
            error_ns = sample_ns - peer->round_trip_ns;
    peer->variation_ns += peer->round_trip_ns ? (llabs(error_ns) - peer->variation_ns) / 4 : 0;
    peer->round_trip_ns += peer->round_trip_ns ? error_ns / 8 : error_ns;
    peer->loss_out = answer->loss;
}

static int unseal(const struct side *side, const uint8_t *bytes, size_t size, struct rs_codec *rs,
                  struct side_envelope *envelope, uint8_t *plain)
{
    uint8_t repaired[PACKET_MAX_BYTES];
    bool from_receiver = !side->own.author;
    int length = side_unseal(&side->keys, from_receiver, bytes, size, envelope, plain);
    if (length < 0 && armour_peek(bytes, size))
        length = side_unseal(&side->keys, from_receiver, bytes, armour_peek(bytes, size), envelope,
                             plain);
    if (length < 0 && rs &&
        (length = armour_unwrap(rs, bytes, size, repaired, &(struct rs_tally){0})) >= 0)
        length = side_unseal(&side->keys, from_receiver, repaired, (size_t)length, envelope, plain);
    return length;
}

int side_read(struct side *side, int64_t now_ns, unsigned path, const uint8_t *bytes, size_t size,
              struct rs_codec *rs)
{
    uint8_t plain[PACKET_MAX_BYTES];
    struct side_envelope envelope;
    int length = side->begun && size <= sizeof plain
                     ? unseal(side, bytes, size, rs, &envelope, plain)
                     : -EBADMSG;
    struct reader reader = {plain, (size_t)MAX(length, 0), false}, value;
    uint64_t time = read_be(&reader, 4), channels = read_be(&reader, 1);
    if (reader.failed)
        return -EBADMSG;
    struct answer answer = read_answer(side, now_ns, reader);
    if (!admit(side, now_ns, &envelope, &answer))
        return -EALREADY;

    struct side_peer *peer = &side->peer;
    int64_t time_ms = unwrap(time, 32, peer->time_ms) % (INT64_C(1) << 42),
            sent_ns = note_time(&peer->transit[path], now_ns, time_ms);
    /* Nothing lives so long, and the fragments' numbers may have gone round meanwhile. */
    if (time_ms - peer->time_ms > FRAGMENT_MAX_LIFE_MS)
        side_clear_inboxes(side);
    if (envelope.counter == peer->highest) {
        peer->heard_ns = now_ns;
        peer->time_ms = time_ms;
        peer->channels = (unsigned)channels & ~SIDE_ADDRESSED;
    }
    if (answer.ours)
        note_answer(peer, &answer);
    for (unsigned type; (type = next_field(&reader, &value));) {
        unsigned c = type & 15;
        if (c >= SIDE_CHANNELS || !(side->channels >> c & 1))
            continue;
        if (type - c == SIDE_FIELD_ACK && answer.ours && !side->terms.one_way) {
            outbox_read_ack(&side->outbox[c], &value);
        } else if (type - c == SIDE_FIELD_FRAGMENT &&
                   (answer.ours || !(channels & SIDE_ADDRESSED) || c == SIDE_SOUND)) {
            inbox_read(&side->inbox[c], sent_ns, &value);
            side->ack_due_ns = MIN(side->ack_due_ns, now_ns + SIDE_ACK_DELAY_NS);
        }
    }
    return 0;
}
