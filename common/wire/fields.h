/* Typed fields: a type byte, a 16-bit length and a value. A reader skips the types that it does not
 * know, and whatever follows the part of a value that it knows. Type 0 is one byte of padding. */
#pragma once

#include "common/base/bytes.h"

#include <math.h>

/* Rounds to the nearest value that fits; what is no number becomes 0. */
static inline void write_saturated(struct writer *writer, double value, unsigned size)
{
    write_be(writer, (uint64_t)fmin(fmax(round(value), 0), ldexp(1, 8 * (int)size) - 1), size);
}

/* Returns what field_end needs. */
static inline uint8_t *field_begin(struct writer *writer, unsigned type)
{
    write_be(writer, type, 1);
    write_be(writer, 0, 2);
    return writer->at;
}

static inline void field_end(struct writer *writer, uint8_t *value)
{
    if (!writer->failed)
        store_be(value - 2, (uint64_t)(writer->at - value), 2);
}

/* Returns the next field's type and points `value` at its bytes. Returns 0 at the end, or when
 * `reader` has failed. */
static inline unsigned field_next(struct reader *reader, struct reader *value)
{
    unsigned type = 0;
    while (!type && reader->left)
        type = (unsigned)read_be(reader, 1);
    if (!type)
        return 0;
    size_t size = read_be(reader, 2);
    *value = (struct reader){read_bytes(reader, size), size, false};
    return reader->failed ? 0 : type;
}
