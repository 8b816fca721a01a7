/* The frames of the session being shown. Releases one for every frame period, in order: as soon as
 * it is whole, and otherwise at the last moment at which it can still be decoded. */
#pragma once

#include "receiver/core/assembly.h"
#include "receiver/core/frame.h"
#include "receiver/core/references.h"
#include "receiver/core/session.h"

#define JITTER_BUFFER_FRAMES 4096 /* over the longest latency at the highest frame rate */
#define JITTER_BUFFER_MAX_MEMORY_BYTES (64 << 20)

struct jitter_buffer_counts {
    uint64_t whole, partial, missing;
    uint64_t pieces, pieces_planned;
};

/* Zero it, then set `rs`. */
struct jitter_buffer {
    struct rs_codec *rs;
    struct session *session; /* NULL while there is none */
    uint32_t generation;
    struct sealer sealer;

    bool started;
    int64_t next;              /* the frame to release */
    int64_t anchor, anchor_ns; /* a frame, and its capture on the sender's clock */
    struct assembly *frame[JITTER_BUFFER_FRAMES];
    size_t memory_bytes;
    struct references references;
    struct jitter_buffer_counts counts;
    struct plan plan; /* of the latest frame that had one, and how many of its pieces came */
    unsigned opened;
};

/* Drops all frames and follows `session`, which may be NULL. */
void jitter_buffer_follow(struct jitter_buffer *buffer, int64_t now_ns, struct session *session);

/* Call when the session's stream header has been renewed. */
void jitter_buffer_note_header(struct jitter_buffer *buffer, int64_t now_ns);

void jitter_buffer_add(struct jitter_buffer *buffer, int64_t now_ns, int64_t sent_ns,
                       const struct packet *packet, bool suspect);

/* When the next frame must be released; NEVER_NS before the start and after the end. */
int64_t jitter_buffer_deadline_ns(const struct jitter_buffer *buffer, int64_t decode_ns);

/* Returns whether a frame was released into `out`. */
bool jitter_buffer_release(struct jitter_buffer *buffer, int64_t now_ns, int64_t decode_ns,
                           struct received_frame *out);
/* The same without waiting, for as long as some frame held has a picture. */
bool jitter_buffer_flush(struct jitter_buffer *buffer, int64_t now_ns, struct received_frame *out);
