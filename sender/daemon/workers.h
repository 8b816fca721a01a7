/* Coders on threads. The event loop calls everything here. */
#pragma once

#include "sender/coding/coder.h"

struct workers;

/* `wake` is called on a worker's thread when a frame is ready. Returns 0, or a negative errno with
 * a message. */
int workers_new(struct workers **workers, unsigned count, const struct coder_config *config,
                void (*wake)(void *context), void *context, struct error *error);
void workers_free(struct workers *workers);

const struct codec_header *workers_header(const struct workers *workers);
unsigned workers_held(const struct workers *workers);

/* How many have no frame in hand. Nothing queues for a busy worker: that would add latency. */
unsigned workers_idle(struct workers *workers);
bool workers_drained(struct workers *workers);

/* When the longest job in hand began; NEVER_NS if there is none. */
int64_t workers_busy_since_ns(struct workers *workers);

/* A high estimate of the time between frames that they can keep up. */
int64_t workers_pace_ns(struct workers *workers);

/* Needs an idle worker. Takes what `raw` holds, and empties it. */
void workers_give(struct workers *workers, const struct frame_order *order, struct raw_frame *raw);

/* Returns whether a worker had finished; `*frame` is NULL, and `*status` says why, if it failed. */
bool workers_take(struct workers *workers, struct protected_frame **frame, int *status);
