#include "common/codec/h26x/sets.h"

#include "common/base/util.h"
#include "common/codec/h26x/nal.h"
#include "common/media/straighten.h"

#define START_CODE_BYTES 4

#define REFERENCE_BITS 0x60 /* nal_ref_idc */

/* An Exp-Golomb number (section 9.1): first in a picture set, after the level in a sequence set. */
static unsigned id_of(const struct nal *nal)
{
    size_t offset = MIN(nal->type == NAL_SPS ? 4u : 1u, nal->size);
    uint8_t bytes[4] = {0};
    memcpy(bytes, nal->bytes + offset, MIN(nal->size - offset, sizeof bytes));
    uint32_t bits = (uint32_t)load_be(bytes, 4) | 1u << 16;
    return (bits >> (31 - 2 * __builtin_clz(bits))) - 1;
}

bool sets_learn(struct parameter_sets *sets, const uint8_t *bytes, size_t size)
{
    struct reader reader = {bytes, size, false};
    unsigned seen = 0;
    for (struct nal nal; nal_next(&reader, &nal) && !nal_is_slice(&nal);) {
        if ((nal.type != NAL_SPS && nal.type != NAL_PPS) || nal.size > SET_MAX_BYTES)
            continue;
        struct parameter_set *set = sets->set, *last = sets->set + SETS_MAX - 1;
        while (set < last && set->size && (set->type != nal.type || set->id != id_of(&nal)))
            set++;
        sets->count += !set->size;
        set->type = nal.type;
        set->id = id_of(&nal);
        memcpy(set->bytes, nal.bytes, set->size = nal.size);
        seen |= 1u << nal.type;
    }
    return seen == (1u << NAL_SPS | 1u << NAL_PPS);
}

struct access_unit *sets_make_unit(struct parameter_sets *sets, const uint8_t *bytes, size_t size,
                                   bool key)
{
    unsigned added = !sets_learn(sets, bytes, size) && key ? sets->count : 0;
    size_t total = size;
    for (unsigned i = 0; i < added; i++)
        total += START_CODE_BYTES + sets->set[i].size;
    struct writer writer = {NULL, total, false};
    struct access_unit *unit = unit_new(total, &writer.at);
    if (!unit)
        return NULL;
    unit->key = key;

    /* A delimiter stays in front (section 7.4.1.2.3). */
    struct nal first;
    size_t front = added && nal_next(&(struct reader){bytes, size, false}, &first) &&
                           first.type == NAL_DELIMITER
                       ? (size_t)(first.bytes - bytes) + first.size
                       : 0;
    write_bytes(&writer, bytes, front);
    for (unsigned type = NAL_SPS; type <= NAL_PPS; type++) {
        for (const struct parameter_set *set = sets->set; set < sets->set + added; set++) {
            if (set->type == type) {
                write_be(&writer, 1, START_CODE_BYTES);
                write_bytes(&writer, set->bytes, set->size);
            }
        }
    }
    write_bytes(&writer, bytes + front, size - front);
    return unit;
}

void unit_link(struct access_unit *unit, uint16_t *chain)
{
    struct reader reader = {unit->bytes, unit->size, false};
    unit->disposable = !unit->key;
    /* Parameter sets have the same bits set, and later frames need them too. */
    for (struct nal nal; unit->disposable && nal_next(&reader, &nal);)
        unit->disposable = !(nal.bytes[0] & REFERENCE_BITS);
    unit->chain = *chain;
    *chain += !unit->disposable;
}

/* A display orientation message (section D.1.27): a mirroring, and then a turn anticlockwise. */
struct access_unit *unit_orient(struct access_unit *unit, unsigned orientation)
{
    enum { MESSAGE_BYTES = 11, ORIENTATION_TYPE = 47, FLIP_X = 1 << 22, FLIP_Y = 1 << 21 };
    enum { QUARTER = 1 << 19, PERSISTS_AND_ENDS = 0x09 };
    static const uint32_t payload[] = {
        [ORIENT_FLIP_X] = FLIP_X,
        [ORIENT_FLIP_Y] = FLIP_Y,
        [ORIENT_FLIP_X | ORIENT_FLIP_Y] = 2 * QUARTER,
        [ORIENT_TRANSPOSE] = FLIP_X | QUARTER,
        [ORIENT_TRANSPOSE | ORIENT_FLIP_Y] = QUARTER,
        [ORIENT_TRANSPOSE | ORIENT_FLIP_X] = 3 * QUARTER,
        [ORIENT_TRANSPOSE | ORIENT_FLIP_X | ORIENT_FLIP_Y] = FLIP_X | 3 * QUARTER,
    };
    size_t head = nal_head_bytes(unit->bytes, unit->size);
    struct writer writer = {NULL, unit->size + MESSAGE_BYTES, false};
    struct access_unit *made = unit_new(writer.left, &writer.at);
    if (made) {
        made->key = unit->key;
        write_bytes(&writer, unit->bytes, head);
        write_be(&writer, 1, START_CODE_BYTES);
        write_be(&writer, NAL_SEI << 16 | ORIENTATION_TYPE << 8 | 3, 3);
        write_be(&writer, (payload[orientation] | PERSISTS_AND_ENDS) << 8 | 0x80, 4);
        write_bytes(&writer, unit->bytes + head, unit->size - head);
    }
    free(unit);
    return made;
}
