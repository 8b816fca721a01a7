#include "common/codec/h26x/nal.h"

#define START_CODE "\0\0\1"
#define START_CODE_BYTES 3

static size_t bytes_to_start_code(const struct reader *reader)
{
    const uint8_t *code =
        reader->left ? memmem(reader->at, reader->left, START_CODE, START_CODE_BYTES) : NULL;
    return code ? (size_t)(code - reader->at) : reader->left;
}

bool nal_next(struct reader *reader, struct nal *nal)
{
    for (;;) {
        if (!read_bytes(reader, bytes_to_start_code(reader) + START_CODE_BYTES))
            return false;
        nal->size = bytes_to_start_code(reader);
        nal->bytes = read_bytes(reader, nal->size);
        while (nal->size && !nal->bytes[nal->size - 1])
            nal->size--;
        if (nal->size) {
            nal->type = nal->bytes[0] & 31;
            return true;
        }
    }
}

size_t nal_head_bytes(const uint8_t *bytes, size_t size)
{
    struct reader reader = {bytes, size, false};
    size_t head = 0;
    for (struct nal nal; nal_next(&reader, &nal) && !nal_is_slice(&nal);)
        head = (size_t)(nal.bytes - bytes) + nal.size;
    return head;
}
