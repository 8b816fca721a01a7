#include "common/side/state.h"

#include <sodium.h>
#include <stdlib.h>

struct side *side_new(unsigned channels, double most_bps)
{
    struct side *side = calloc(1, sizeof *side);
    if (side) {
        side->channels = channels;
        side->most_bps = most_bps;
    }
    return side;
}

void side_free(struct side *side)
{
    if (side)
        sodium_memzero(&side->keys, sizeof side->keys);
    free(side);
}

void side_clear_inboxes(struct side *side)
{
    for (unsigned c = 0; c < SIDE_CHANNELS; c++) {
        struct side_inbox *inbox = &side->inbox[c];
        side->counts[c].expired += inbox->late;
        side->counts[c].lost += inbox->lost;
        if (inbox->started)
            memset(inbox, 0, sizeof *inbox);
    }
}

void side_forget_peer(struct side *side)
{
    side_clear_inboxes(side);
    side->peer = (struct side_peer){0};
    side->ack_due_ns = NEVER_NS;
}

/* What has been sent may have been given out already, so the next peer does not get it again. */
void side_begin(struct side *side, const struct session_keys *keys, uint64_t author)
{
    side_forget_peer(side);
    for (unsigned c = 0; c < SIDE_CHANNELS; c++)
        outbox_close_sent(&side->outbox[c]);
    side->begun = true;
    side->keys = *keys;
    side->own = (struct side_envelope){author, 0};
    side->written_ns = side->answered_ns = side->free_ns = 0;
}

bool side_give(struct side *side, int64_t now_ns, unsigned channel, const uint8_t *bytes,
               size_t size, int64_t life_ns)
{
    bool wanted = !side->peer.known || side->terms.one_way || side->peer.channels >> channel & 1;
    wanted &= channel == SIDE_SOUND || side_has_room(side, channel, life_ns);
    bool added = wanted && size <= SIDE_MAX_BYTES &&
                 outbox_add(&side->outbox[channel], now_ns, bytes, size, life_ns);
    side->counts[channel].sent += added;
    side->counts[channel].expired += !added;
    return added;
}

bool side_has_data(const struct side *side)
{
    return side && side->channels & ((1u << SIDE_DATA_CHANNELS) - 1);
}

/* A queue that took all of their life would deliver none. */
bool side_has_room(const struct side *side, unsigned channel, int64_t life_ns)
{
    double bps =
        side->terms.most_bps > 0 ? MIN(side->most_bps, side->terms.most_bps) : side->most_bps;
    return 8.0 * NS_PER_S * (double)side->outbox[channel].unsent_bytes / bps < (double)life_ns / 4;
}

bool side_take(struct side *side, int64_t now_ns, struct side_datagram *datagram)
{
    for (unsigned c = 0; c < SIDE_CHANNELS; c++) {
        outbox_expire(&side->outbox[c], now_ns);
        if (inbox_take(&side->inbox[c], now_ns)) {
            *datagram = (struct side_datagram){c, side->inbox[c].bytes, side->inbox[c].size};
            side->counts[c].received++;
            return true;
        }
    }
    return false;
}

int64_t side_take_ns(const struct side *side)
{
    int64_t due_ns = NEVER_NS;
    for (unsigned c = 0; c < SIDE_CHANNELS; c++)
        due_ns = MIN(due_ns, inbox_due_ns(&side->inbox[c]));
    return due_ns;
}

void side_get_stats(const struct side *side, int64_t now_ns, struct side_stats *stats)
{
    stats->heard = side->peer.known && now_ns - side->peer.heard_ns < SIDE_SILENCE_NS;
    stats->peer_channels = stats->heard ? side->peer.channels : 0;
    for (unsigned c = 0; c < SIDE_CHANNELS; c++) {
        stats->channel[c] = side->counts[c];
        stats->channel[c].sent -= side->outbox[c].expired;
        stats->channel[c].expired += side->outbox[c].expired + side->inbox[c].late;
        stats->channel[c].lost += side->inbox[c].lost;
    }
}
