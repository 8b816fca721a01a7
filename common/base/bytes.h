/* Big-endian fields, and cursors that cannot leave their buffer. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

static inline uint64_t load_be(const uint8_t *bytes, unsigned size)
{
    uint64_t value = 0;
    for (unsigned i = 0; i < size; i++)
        value = value << 8 | bytes[i];
    return value;
}

static inline void store_be(uint8_t *bytes, uint64_t value, unsigned size)
{
    for (unsigned i = size; i-- > 0; value >>= 8)
        bytes[i] = (uint8_t)value;
}

/* Reading past the end yields zeros and sets `failed`, so a parser checks once, at its end. */
struct reader {
    const uint8_t *at;
    size_t left;
    bool failed;
};

/* Returns NULL if fewer than `size` bytes are left. */
static inline const uint8_t *read_bytes(struct reader *reader, size_t size)
{
    if (size > reader->left) {
        reader->failed = true;
        reader->left = 0;
        return NULL;
    }
    reader->at += size;
    reader->left -= size;
    return reader->at - size;
}

static inline uint64_t read_be(struct reader *reader, unsigned size)
{
    const uint8_t *bytes = read_bytes(reader, size);
    return bytes ? load_be(bytes, size) : 0;
}

/* Writing past the end writes nothing and sets `failed`. */
struct writer {
    uint8_t *at;
    size_t left;
    bool failed;
};

static inline void write_bytes(struct writer *writer, const void *bytes, size_t size)
{
    if (size > writer->left) {
        writer->failed = true;
        writer->left = 0;
    } else if (size) {
        memcpy(writer->at, bytes, size);
        writer->at += size;
        writer->left -= size;
    }
}

static inline void write_be(struct writer *writer, uint64_t value, unsigned size)
{
    uint8_t bytes[8];
    store_be(bytes, value, size);
    write_bytes(writer, bytes, size);
}
