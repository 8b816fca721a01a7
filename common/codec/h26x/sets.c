#include "common/codec/h26x/sets.h"

#include "common/base/util.h"
#include "common/media/straighten.h"

#define START_CODE_BYTES 4

bool sets_learn(struct parameter_sets *sets, const uint8_t *bytes, size_t size)
{
    struct reader reader = {bytes, size, false};
    const struct nal_syntax *syntax = sets->syntax;
    uint64_t seen = 0;
    for (struct nal nal; nal_next(syntax, &reader, &nal) && !nal_is(&nal, syntax->slices);) {
        if (!nal_is(&nal, syntax->sets) || nal.size > SET_MAX_BYTES)
            continue;
        unsigned id = syntax->set_id(&nal);
        struct parameter_set *set = sets->set, *last = sets->set + SETS_MAX - 1;
        while (set < last && set->size && (set->type != nal.type || set->id != id))
            set++;
        sets->count += !set->size;
        set->type = nal.type;
        set->id = id;
        memcpy(set->bytes, nal.bytes, set->size = nal.size);
        seen |= NAL_BIT(nal.type);
    }
    return seen == syntax->sets;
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

    /* A delimiter stays in front. */
    struct nal first;
    size_t front = added && nal_next(sets->syntax, &(struct reader){bytes, size, false}, &first) &&
                           first.type == sets->syntax->delimiter
                       ? (size_t)(first.bytes - bytes) + first.size
                       : 0;
    write_bytes(&writer, bytes, front);
    for (uint64_t types = sets->syntax->sets; types; types &= types - 1) {
        for (const struct parameter_set *set = sets->set; set < sets->set + added; set++) {
            if (set->type == (unsigned)__builtin_ctzll(types)) {
                write_be(&writer, 1, START_CODE_BYTES);
                write_bytes(&writer, set->bytes, set->size);
            }
        }
    }
    write_bytes(&writer, bytes + front, size - front);
    return unit;
}

void unit_link(const struct parameter_sets *sets, struct access_unit *unit, uint16_t *chain)
{
    const struct nal_syntax *syntax = sets->syntax;
    struct nal sequence = {0};
    unsigned sequences = 0;
    for (const struct parameter_set *set = sets->set; set < sets->set + sets->count; set++) {
        if (set->type == syntax->sequence_set) {
            sequence = (struct nal){set->bytes, set->size, set->type};
            sequences++;
        }
    }
    struct reader reader = {unit->bytes, unit->size, false};
    unit->disposable = !unit->key;
    for (struct nal nal; unit->disposable && nal_next(syntax, &reader, &nal);)
        unit->disposable = !syntax->is_needed(&nal, sequences == 1 ? &sequence : NULL);
    unit->chain = *chain;
    *chain += !unit->disposable;
}

/* A display orientation message (annex D): a mirroring, and then a turn anticlockwise. */
struct access_unit *unit_orient(const struct nal_syntax *syntax, struct access_unit *unit,
                                unsigned orientation)
{
    enum { MESSAGE_BYTES = 10, ORIENTATION_TYPE = 47, FLIP_X = 1 << 22, FLIP_Y = 1 << 21 };
    enum { QUARTER = 1 << 19 };
    static const uint32_t payload[] = {
        [ORIENT_FLIP_X] = FLIP_X,
        [ORIENT_FLIP_Y] = FLIP_Y,
        [ORIENT_FLIP_X | ORIENT_FLIP_Y] = 2 * QUARTER,
        [ORIENT_TRANSPOSE] = FLIP_X | QUARTER,
        [ORIENT_TRANSPOSE | ORIENT_FLIP_Y] = QUARTER,
        [ORIENT_TRANSPOSE | ORIENT_FLIP_X] = 3 * QUARTER,
        [ORIENT_TRANSPOSE | ORIENT_FLIP_X | ORIENT_FLIP_Y] = FLIP_X | 3 * QUARTER,
    };
    struct nal slice;
    if (!nal_first_slice(syntax, unit->bytes, unit->size, &slice))
        return unit;
    size_t head = nal_head_bytes(syntax, unit->bytes, unit->size);
    struct writer writer = {NULL, unit->size + syntax->header_bytes + MESSAGE_BYTES, false};
    struct access_unit *made = unit_new(writer.left, &writer.at);
    if (made) {
        made->key = unit->key;
        write_bytes(&writer, unit->bytes, head);
        write_be(&writer, 1, START_CODE_BYTES);
        write_be(&writer, nal_retype(syntax, 0, syntax->message), 1);
        write_bytes(&writer, slice.bytes + 1, syntax->header_bytes - 1); /* its layers */
        write_be(&writer, ORIENTATION_TYPE << 8 | 3, 2);
        write_be(&writer, (payload[orientation] | syntax->orientation_ending) << 8 | 0x80, 4);
        write_bytes(&writer, unit->bytes + head, unit->size - head);
    }
    free(unit);
    return made;
}
