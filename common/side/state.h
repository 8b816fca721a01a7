/* The inside of the side link, shared by the part that writes messages and the one that reads them.
 */
#pragma once

#include "common/base/util.h"
#include "common/side/inbox.h"
#include "common/side/outbox.h"
#include "common/side/seal.h"
#include "common/side/side.h"

#define SIDE_SILENCE_NS (3 * NS_PER_S)
#define SIDE_ACK_DELAY_NS (25 * NS_PER_MS) /* in which data the other way may come to carry it */
#define SIDE_ADDRESSED                                                                             \
    0x80 /* beside the mask of channels: the data is only for the peer that is answered */
#define SIDE_ANSWER_BYTES 11

/* The last two have the channel in their low bits. */
enum side_field { SIDE_FIELD_ANSWER = 1, SIDE_FIELD_ACK = 0x10, SIDE_FIELD_FRAGMENT = 0x20 };

/* The one host whose messages are taken. */
struct side_peer {
    bool known;
    uint64_t author;
    uint64_t highest, seen; /* its counter, and a bit for that one and each before it */
    uint64_t first;         /* the counter with which it took over */
    int64_t taken_ns;       /* its latest message */
    unsigned channels;
    int64_t heard_ns,
        time_ms; /* of the highest: when it came, and when it left by the peer's clock */
    struct side_transit {
        bool known;
        int64_t least_ns[2]; /* in this stretch of time, and the one before */
        int64_t since_ns, heard_ns;
    } transit[WIRE_MAX_PATHS];
    double loss_in, loss_out;
    int64_t round_trip_ns, variation_ns; /* 0 until measured */
};

struct side {
    unsigned channels;
    double most_bps;
    struct side_counts counts[SIDE_CHANNELS];

    bool begun;
    struct session_keys keys;
    struct side_envelope own;
    struct side_terms terms;
    struct side_peer peer;
    int64_t written_ns, answered_ns, ack_due_ns;
    int64_t free_ns; /* when the messages so far have had their time */
    double recent_bits;
    struct outbox outbox[SIDE_CHANNELS];
    struct side_inbox inbox[SIDE_CHANNELS];
};

/* Each drops what has come, and keeps the counts. */
void side_clear_inboxes(struct side *side);
void side_forget_peer(struct side *side);
