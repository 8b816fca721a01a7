#include "sender/coding/gop_history.h"

#include "common/base/util.h"

#define POSITION_WEIGHT 0.4
#define KIND_WEIGHT 0.1
#define FIRST_INTER_SHARE 0.25 /* of the key frame's size, before any other frame has been seen */

static void blend(struct sighting *mean, const struct sighting *frame, double weight)
{
    if (mean->size <= 0 || mean->kind != frame->kind)
        *mean = *frame;
    mean->size += weight * (frame->size - mean->size);
    mean->change += weight * (frame->change - mean->change);
}

void outlook_note(struct outlook *outlook, const struct sighting *frame)
{
    bool key = frame->kind == KIND_KEY;
    if (key && outlook->of_kind[KIND_KEY].size > 0)
        outlook->length = outlook->position + 1;
    outlook->position = key ? 0 : outlook->position + 1;
    if (outlook->position < GROUP_MAX_FRAMES)
        blend(&outlook->at[outlook->position], frame, POSITION_WEIGHT);
    blend(&outlook->of_kind[frame->kind], frame, key ? POSITION_WEIGHT : KIND_WEIGHT);
}

struct sighting outlook_at(const struct outlook *outlook, unsigned position)
{
    const struct sighting *key = &outlook->of_kind[KIND_KEY],
                          *inter = &outlook->of_kind[KIND_REFERENCE];
    if (position < GROUP_MAX_FRAMES && outlook->at[position].size > 0)
        return outlook->at[position];
    return inter->size > 0
               ? *inter
               : (struct sighting){KIND_REFERENCE, FIRST_INTER_SHARE * key->size, key->change};
}

double outlook_damage(const struct sighting *frame, unsigned position, unsigned length,
                      double recovery_frames)
{
    /* A group that has outrun its prediction may well go on for a while. */
    double rest = position < length ? length - position : position / 2.0 + 1;
    return frame->change * (frame->kind == KIND_DISPOSABLE ? 1 : MIN(rest, recovery_frames));
}
