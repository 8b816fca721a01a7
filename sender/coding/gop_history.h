/* Predicts the next group of H.264 frames from the groups before it. */
#pragma once

#include "common/uep/gop.h"

enum frame_kind { KIND_KEY, KIND_REFERENCE, KIND_DISPOSABLE, KIND_COUNT };

/* What was seen of a frame. An encoder's sizes are kept as shares of what it was asked for. */
struct sighting {
    enum frame_kind kind;
    double size;
    double change; /* the distortion of showing the frame before in its place */
};

/* Zero it to start. */
struct outlook {
    unsigned position; /* of the latest frame in its group */
    unsigned length;   /* of the last whole group; 0 until there is one */
    struct sighting at[GROUP_MAX_FRAMES],
        of_kind[KIND_COUNT]; /* smoothed; size 0 if not yet seen */
};

void outlook_note(struct outlook *outlook, const struct sighting *frame);

/* What to expect at a position in the group. */
struct sighting outlook_at(const struct outlook *outlook, unsigned position);

/* What a frame's loss costs. It spoils the rest of a group of `length`, or the frames until a key
 * frame answers it. */
double outlook_damage(const struct sighting *frame, unsigned position, unsigned length,
                      double recovery_frames);
