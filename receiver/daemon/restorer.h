/* Hands coded frames to the outputs that take them, in order and as the standard knows them. A
 * predicted frame is first decoded in full and coded again, on a thread of its own. The event loop
 * calls. */
#pragma once

#include "receiver/core/frame.h"

struct restorer_hooks {
    void *context;
    void (*write)(void *context, const struct received_frame *frame);
    void (*keep)(void *context, const struct kept_picture *kept); /* borrows the picture */
};

struct restorer_stats {
    uint64_t dropped;      /* for want of room in its queue, or undecodable */
    int64_t busy_since_ns; /* NEVER_NS while it is idle */
};

struct restorer;

/* The hooks are called on either thread. NULL when memory is short. */
struct restorer *restorer_new(unsigned threads, const struct restorer_hooks *hooks);

/* Finishes what is queued, and fills in `final`. Accepts NULL. */
void restorer_free(struct restorer *restorer, struct restorer_stats *final);

/* Borrows the frame, and never blocks. With `keep`, it also gives back the picture of a frame that
 * is to be kept, since nothing else decodes it. */
void restorer_add(struct restorer *restorer, const struct received_frame *frame, bool keep);

/* Whether predicted frames are welcome: not for a while after they have come too fast. */
bool restorer_keeps_up(struct restorer *restorer, int64_t now_ns);

struct restorer_stats restorer_get_stats(struct restorer *restorer);
