/* The side link: data both ways, and sound, beside the video (docs/data.md). Both hosts run the
 * same. Its owner gives and takes datagrams; a core borrows it to carry its messages. It reads no
 * clock. */
#pragma once

#include "common/fec/rs.h"
#include "common/side/fragment.h"
#include "common/wire/keys.h"

#define SIDE_DATA_CHANNELS 4
#define SIDE_SOUND SIDE_DATA_CHANNELS
#define SIDE_CHANNELS (SIDE_SOUND + 1)
#define SIDE_MESSAGE_BYTES                                                                         \
    560 /* the most, with armour; with a guard, that fits the smallest packet */

struct side_stats {
    bool heard;             /* the peer, lately */
    unsigned peer_channels; /* a mask */
    struct side_counts {
        uint64_t sent, received;
        uint64_t expired; /* too old to send, or to give out */
        uint64_t lost;    /* on the way here, at most */
    } channel[SIDE_CHANNELS];
};

struct side;

/* `channels` is a mask of those that this host has. Their messages may take `most_bps`. NULL when
 * memory is short. */
struct side *side_new(unsigned channels, double most_bps);
void side_free(struct side *side);

/* Returns false, and counts the datagram as expired, if there is no room. */
bool side_give(struct side *side, int64_t now_ns, unsigned channel, const uint8_t *bytes,
               size_t size, int64_t life_ns);
bool side_has_room(const struct side *side, unsigned channel, int64_t life_ns);

struct side_datagram {
    unsigned channel;
    const uint8_t *bytes; /* until the next call */
    size_t size;
};

/* Call it until it has nothing, after input and at the time that the second gives. */
bool side_take(struct side *side, int64_t now_ns, struct side_datagram *datagram);
int64_t side_take_ns(const struct side *side);

void side_get_stats(const struct side *side, int64_t now_ns, struct side_stats *stats);

/* The rest is for the cores. */

/* Starts afresh in a session. `author` is 0 on the sender, and on a receiver is never used twice.
 */
void side_begin(struct side *side, const struct session_keys *keys, uint64_t author);

/* What the core knows of the way out. */
struct side_terms {
    double loss, most_bps;
    bool one_way;            /* acknowledgements will not come, or not from all */
    unsigned overhead_bytes; /* that each message gets on the wire */
    struct rs_codec *armour; /* NULL unless the link delivers damaged packets */
};

void side_tune(struct side *side, const struct side_terms *terms);

/* When a message is next due, and that message; 0 if there is none after all. */
int64_t side_write_ns(const struct side *side);
size_t side_write(struct side *side, int64_t now_ns, uint8_t out[SIDE_MESSAGE_BYTES]);

/* Returns 0, -EBADMSG, or -EALREADY for a replay. `rs`, unless NULL, may repair its armour. */
int side_read(struct side *side, int64_t now_ns, unsigned path, const uint8_t *bytes, size_t size,
              struct rs_codec *rs);

/* Accepts NULL. */
bool side_has_data(const struct side *side);

/* What it has lately sent, on the wire. */
double side_bps(const struct side *side, int64_t now_ns);
