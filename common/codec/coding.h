/* The encoders and decoders that a codec's table makes. Each one's own state starts with
 * the struct given here. One thread at a time may use one. Needs no library. */
#pragma once

#include "common/base/error.h"
#include "common/frame/coded_frame.h"
#include "common/frame/unit.h"
#include "common/picture/picture.h"
#include "common/uep/curve.h"

struct codec;
struct nal_syntax;

/* The strings are empty for the codec's default, and must outlive the encoder. */
struct encoder_config {
    const char *name, *options;
    struct video_format format;
    unsigned threads; /* that may share the work of one picture */
    bool fine;        /* it must be able to come close to every sample */
};

/* A progressive codec encodes in two steps, with planning between them. */
struct layer_encoder {
    /* Codes `picture` so that the curve reaches `max_bytes`, unless the picture is exhausted first.
     * Returns 0, -ENOMEM or -EIO. */
    int (*code)(struct layer_encoder *, const struct picture *, size_t max_bytes, struct curve *);
    /* Fills the pieces, each to exactly its size, from the picture coded last. `reached[i]`, unless
     * NULL, gets the quality of pieces 0 to i. May be called again with other sizes. */
    void (*fill)(struct layer_encoder *, const struct payload *, unsigned count,
                 struct curve_point *reached);
    /* Adds what the pieces filled last decode to, to their prediction or to mid-grey, exactly as
     * the codec's add_exactly does. It ends that frame. NULL in an encoder that cannot predict. */
    void (*reconstruct)(struct layer_encoder *, struct picture *);

    void (*destroy)(struct layer_encoder *);
    struct codec_header header; /* the same in every encoder of one name and format */
    /* Set it to leave out so many of the finest resolutions; decoders still give the full size. It
     * only saves time, so an encoder may ignore it. */
    unsigned reduction;

    /* Set these to code the difference from a picture that takes so many bytes to describe. `code`
     * clears the first if the frame is better off alone. */
    const struct picture *prediction;
    size_t prediction_bytes;
    /* The squared error, on the scale of 8-bit samples, that the last bit of the latest frame
     * removed. An encoder that can predict keeps it up to date. */
    double error_per_bit;
};

struct unit_encoder {
    /* Aims at `bytes` a frame. The caller frees the unit. `*mse` is a guess from the quantiser, or
     * NaN. Returns 0, -EAGAIN if it has kept the picture and has no unit yet, -ENOMEM or -EIO. */
    int (*code)(struct unit_encoder *, struct picture *, double bytes, bool key,
                struct access_unit **unit, double *mse);
    void (*destroy)(struct unit_encoder *);
    _Atomic unsigned held; /* how many pictures later a unit comes; any thread may read it */

    /* Set it to work so many steps quicker than usual, at some cost in quality. A change may bring
     * a key frame. */
    unsigned speed_up;
    /* Set it to code pictures at a smaller size, as video_shrunk has it. A change brings a key
     * frame.
     */
    unsigned shrink;
    /* Set it to ask for intra refresh, which renews the picture a stripe at a time, in sweeps of so
     * many frames. A change may bring a key frame. `refreshes` says whether the encoder does it. */
    unsigned sweep_frames;
    bool refreshes;
    /* Set it to let frames run ahead of their aim by so many frames' bytes, for a steadier quality.
     */
    double loan_frames;
    /* The quantiser's step in the latest unit; 0 if the encoder does not say. */
    double quantiser_step;
};

struct decoder {
    /* Takes a frame and its place on screen; with `bytes` NULL, the end of the stream. Returns 0,
     * -EBADMSG or -ENOMEM. */
    int (*feed)(struct decoder *, const uint8_t *bytes, size_t size, int64_t place);
    /* The next picture in the order of the screen, or NULL. With B-frames it is an earlier frame's.
     */
    struct picture *(*take)(struct decoder *, int64_t *place);
    void (*destroy)(struct decoder *);
};

/* Frees any of them, or another object with a `destroy`. Accepts NULL. */
#define CODING_FREE(object) ((object) ? (object)->destroy(object) : (void)0)
