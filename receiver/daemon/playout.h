/* Decodes frames in parallel, as early as it can, and shows one picture at each frame's time. A
 * frame that is missing, undecodable or not ready repeats the newest picture before it. */
#pragma once

#include "common/wire/report.h"
#include "receiver/core/frame.h"

struct playout_stats {
    uint64_t shown, repeated;   /* their sum is the output's length */
    uint64_t late, undecodable; /* among the repeats */
    uint64_t softened;          /* decoded without their finest resolutions, to be in time */
    uint64_t first_number;
    int64_t decode_ns;     /* the time to allow for decoding; 0 until it is known */
    int64_t overdue_ns;    /* how long after their time pictures have lately come */
    int64_t busy_since_ns; /* when the longest decoding in hand began; NEVER_NS if none is */
};

struct playout;

/* They are called on playout's own threads, must not block, and borrow the picture. */
struct playout_hooks {
    void *context;
    void (*show)(void *context, struct picture *picture, const struct received_frame *turn);
    void (*keep)(void *context, const struct kept_picture *kept);
};

/* Returns 0 or -ENOMEM. */
int playout_new(struct playout **playout, unsigned threads, const struct playout_hooks *hooks);

/* Shows what is queued, without waiting for its time, and fills in `final`. */
void playout_free(struct playout *playout, struct playout_stats *final);

/* Takes the frame's bytes, and decodes them only if the picture is `wanted`. Never blocks.
 * Returns whether the decoder is waiting for a key frame. */
bool playout_submit(struct playout *playout, const struct received_frame *frame, bool wanted);
struct playout_stats playout_get_stats(struct playout *playout);

/* What to tell the sender of progressive frames. */
struct decoding_offer playout_offer(struct playout *playout, int64_t now_ns);
