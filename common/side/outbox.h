/* One channel's fragments, from when they are given until they are acknowledged or too old. */
#pragma once

#include "common/side/fragment.h"

/* A round is so many copies close together. Another follows if no acknowledgement comes in time. */
struct copy_rules {
    unsigned copies;
    int64_t patience_ns; /* NEVER_NS where none can come */
};

/* Zero it to start. */
struct outbox {
    uint64_t head, tail; /* the oldest that is open, and the next to be given */
    struct outgoing {
        struct fragment fragment;
        bool closed;
        unsigned sent;
        int64_t due_ns, slack_ns, round_ns; /* it may go so much early; when its round began */
    } slot[FRAGMENT_WINDOW];
    size_t unsent_bytes;
    uint64_t expired; /* datagrams that never left */
};

/* Returns false if there is no room, even after giving up fragments that have been sent. */
bool outbox_add(struct outbox *outbox, int64_t now_ns, const uint8_t *bytes, size_t size,
                int64_t life_ns);
void outbox_expire(struct outbox *outbox, int64_t now_ns);
/* Gives up all that have been sent at least once. */
void outbox_close_sent(struct outbox *outbox);
int64_t outbox_due_ns(const struct outbox *outbox);

/* Writes a field of `type` for each that is due and fits: those never sent, or with `repeats` the
 * others. */
void outbox_write(struct outbox *outbox, int64_t now_ns, const struct copy_rules *rules,
                  bool repeats, unsigned type, struct writer *writer);
void outbox_read_ack(struct outbox *outbox, struct reader *value);
