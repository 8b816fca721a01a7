/* The frames of the session being shown. Releases one for every frame period, in order: as soon as
 * it is whole, and otherwise at the last moment at which it can still be decoded. */
#pragma once

#include "receiver/core/assembly.h"
#include "receiver/core/frame.h"
#include "receiver/core/references.h"
#include "receiver/core/session.h"

#define STREAM_FRAMES 4096 /* over the longest latency at the highest frame rate */
#define STREAM_MAX_MEMORY_BYTES (64 << 20)

struct stream_counts {
    uint64_t whole, partial, missing;
    uint64_t pieces, pieces_planned;
};

/* Zero it, then set `rs`. */
struct stream {
    struct rs_codec *rs;
    struct session *session; /* NULL while there is none */
    uint32_t generation;
    struct sealer sealer;

    bool started;
    int64_t next;              /* the frame to release */
    int64_t anchor, anchor_ns; /* a frame, and its capture on the sender's clock */
    struct assembly *frame[STREAM_FRAMES];
    size_t memory_bytes;
    struct chain chain;
    struct stream_counts counts;
    struct plan plan; /* of the latest frame that had one, and how many of its pieces came */
    unsigned opened;
};

/* Drops all frames and follows `session`, which may be NULL. */
void stream_follow(struct stream *stream, int64_t now_ns, struct session *session);

/* Call when the session's stream header has been renewed. */
void stream_note_header(struct stream *stream, int64_t now_ns);

void stream_add(struct stream *stream, int64_t now_ns, int64_t sent_ns, const struct packet *packet,
                bool suspect);

/* When the next frame must be released; NEVER_NS before the start and after the end. */
int64_t stream_deadline_ns(const struct stream *stream, int64_t decode_ns);

/* Returns whether a frame was released into `out`. */
bool stream_release(struct stream *stream, int64_t now_ns, int64_t decode_ns,
                    struct received_frame *out);
/* The same without waiting, for as long as some frame held has a picture. */
bool stream_flush(struct stream *stream, int64_t now_ns, struct received_frame *out);
