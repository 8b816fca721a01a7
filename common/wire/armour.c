#include "common/wire/armour.h"

#include "common/base/bytes.h"
#include "common/base/util.h"

#include <errno.h>

#define MAX_DATA_ROWS 127
#define LENGTH_BYTES 2

size_t armour_size(size_t message_bytes)
{
    size_t width = DIV_CEIL(message_bytes + LENGTH_BYTES, MAX_DATA_ROWS);
    return 2 * width * DIV_CEIL(message_bytes + LENGTH_BYTES, width);
}

size_t armour_wrap(struct rs_codec *rs, uint8_t *bytes, size_t size)
{
    size_t half = armour_size(size) / 2, width = DIV_CEIL(half, MAX_DATA_ROWS);
    unsigned k = (unsigned)(half / width);
    uint8_t *parity[MAX_DATA_ROWS];

    memset(bytes + size, 0, half - size);
    store_be(bytes + half - LENGTH_BYTES, size, LENGTH_BYTES);
    for (unsigned i = 0; i < k; i++)
        parity[i] = bytes + half + i * width;
    rs_encode(rs, k, width, bytes, k, k, parity);
    return 2 * half;
}

int armour_unwrap(struct rs_codec *rs, const uint8_t *bytes, size_t size, uint8_t *out,
                  struct rs_tally *tally)
{
    size_t half = size / 2, width = DIV_CEIL(half, MAX_DATA_ROWS);
    if (half <= LENGTH_BYTES || size % (2 * width))
        return -EBADMSG;
    unsigned k = (unsigned)(half / width);
    const uint8_t *rows[2 * MAX_DATA_ROWS];

    for (unsigned i = 0; i < 2 * k; i++)
        rows[i] = bytes + i * width;
    if (rs_correct(rs, 2 * k, k, width, rows, out, tally) < 0)
        return -EBADMSG;
    size_t length = load_be(out + half - LENGTH_BYTES, LENGTH_BYTES);
    return length <= half - LENGTH_BYTES ? (int)length : -EBADMSG;
}

size_t armour_peek(const uint8_t *bytes, size_t size)
{
    size_t length =
        size / 2 > LENGTH_BYTES ? load_be(bytes + size / 2 - LENGTH_BYTES, LENGTH_BYTES) : 0;
    return armour_size(length) == size ? length : 0;
}
