/* Decodes H.264 on a thread of its own. Every frame is decoded in its turn, even a late one, since
 * those after it refer to it. Any thread may call. */
#pragma once

#include "receiver/core/frame.h"

/* The position of the pictures that inorder_drain brings out. */
#define INORDER_DRAINED UINT64_MAX

struct inorder_result {
    uint64_t position;
    struct picture *picture; /* NULL if the frame gave none; at a drain, after the last */
    int64_t place;           /* the picture's own, which with B-frames is not the frame's */
    int64_t took_ns;
    bool failed;
};

struct inorder;

/* `done` is called on the decoder's thread, once for each frame taken. NULL when memory is short.
 */
struct inorder *inorder_new(unsigned threads,
                            void (*done)(void *context, struct inorder_result result),
                            void *context);
void inorder_free(struct inorder *inorder);

/* Takes the frame's bytes if it returns true. It refuses frames until a key frame, at the start and
 * after it had no room. */
bool inorder_add(struct inorder *inorder, const struct received_frame *frame, uint64_t position);

/* Ends the stream, which brings out the pictures that the decoder holds back. Returns whether it
 * had one to end. */
bool inorder_drain(struct inorder *inorder);

/* From now on, frames do not wait until they are nearly due. */
void inorder_hurry(struct inorder *inorder);

/* NEVER_NS while it is not decoding. */
int64_t inorder_busy_since_ns(struct inorder *inorder);
