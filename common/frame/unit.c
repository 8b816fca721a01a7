#include "common/frame/unit.h"

#include <errno.h>
#include <stdlib.h>

#define SHIFT_BIAS 128
#define SHRINK_SHIFT 4 /* the high half of the flags */

enum flag { FLAG_KEY = 1, FLAG_DISPOSABLE = 2, FLAG_HIDDEN = 4, FLAG_SWEEP = 8 };

struct access_unit *unit_new(size_t size, uint8_t **bytes)
{
    struct access_unit *unit = malloc(sizeof *unit + size);
    if (unit) {
        *bytes = (uint8_t *)(unit + 1);
        *unit = (struct access_unit){.size = size, .bytes = *bytes};
    }
    return unit;
}

void unit_write(struct writer *writer, const struct access_unit *unit)
{
    write_be(writer,
             unit->key * FLAG_KEY | unit->disposable * FLAG_DISPOSABLE |
                 unit->hidden * FLAG_HIDDEN | unit->starts_sweep * FLAG_SWEEP |
                 unit->shrink << SHRINK_SHIFT,
             1);
    write_be(writer, unit->chain, 2);
    write_be(writer, (uint8_t)(unit->shift + SHIFT_BIAS), 1);
    write_be(writer, unit->size, 3);
    write_bytes(writer, unit->bytes, unit->size);
    memset(writer->at, 0, writer->left);
}

int unit_read(struct reader *reader, struct access_unit *unit)
{
    uint64_t flags = read_be(reader, 1);
    unit->key = flags & FLAG_KEY;
    unit->disposable = flags & FLAG_DISPOSABLE;
    unit->hidden = flags & FLAG_HIDDEN;
    unit->starts_sweep = flags & FLAG_SWEEP;
    unit->shrink = (unsigned)flags >> SHRINK_SHIFT;
    unit->chain = (uint16_t)read_be(reader, 2);
    unit->shift = (int)read_be(reader, 1) - SHIFT_BIAS;
    unit->size = read_be(reader, 3);
    unit->bytes = read_bytes(reader, unit->size);
    return reader->failed || !unit->size ? -EBADMSG : 0;
}
