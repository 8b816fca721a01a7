/* Decodes a predictive codec on a thread of its own. Every frame is decoded in its turn, even a
 * late one, since those after it refer to it. Any thread may call. */
#pragma once

#include "receiver/core/frame.h"

/* The position of the pictures that serial_decoder_drain brings out. */
#define SERIAL_DECODER_DRAINED UINT64_MAX

struct serial_decoder_result {
    uint64_t position;
    struct picture *picture; /* NULL if the frame gave none; at a drain, after the last */
    int64_t place;           /* the picture's own, which with B-frames is not the frame's */
    int64_t took_ns;
    bool failed;
};

struct serial_decoder;

/* `done` is called on the decoder's thread, once for each frame taken. NULL when memory is short.
 */
struct serial_decoder *
serial_decoder_new(unsigned threads,
                   void (*done)(void *context, struct serial_decoder_result result), void *context);
void serial_decoder_free(struct serial_decoder *serial);

/* Takes the frame's bytes if it returns true. It refuses frames until a key frame, at the start and
 * after it had no room. */
bool serial_decoder_add(struct serial_decoder *serial, const struct received_frame *frame,
                        uint64_t position);

/* Ends the stream, which brings out the pictures that the decoder holds back. Returns whether it
 * had one to end. */
bool serial_decoder_drain(struct serial_decoder *serial);

/* Frames are being left out, so it must start again at a key frame. */
void serial_decoder_pause(struct serial_decoder *serial);

/* From now on, frames do not wait until they are nearly due. */
void serial_decoder_hurry(struct serial_decoder *serial);

/* NEVER_NS while it is not decoding. */
int64_t serial_decoder_busy_since_ns(struct serial_decoder *serial);
