#include "common/daemon/key.h"

#include "common/base/text.h"

#include <errno.h>
#include <sodium.h>
#include <stdlib.h>
#include <string.h>

#define MAX_FILE_BYTES 4096
#define CURE "make one with \"uepcast keygen > link.key\""

int key_read(const char *path, uint8_t key[WIRE_KEY_BYTES], struct error *error)
{
    char *text;
    int status = text_read_file(path, MAX_FILE_BYTES, &text, error);
    if (status < 0)
        return error_set(error, status, "key file %s%s", error->text,
                         status == -ENOENT ? "; " CURE : "");

    size_t length = strlen(text), size = 0;
    unsigned number = 0, keys = 0;
    for (char *rest = text, *line; (line = text_next_line(&rest, &number));) {
        if (*line &&
            (keys++ || sodium_base642bin(key, WIRE_KEY_BYTES, line, strlen(line), NULL, &size, NULL,
                                         sodium_base64_VARIANT_ORIGINAL) != 0))
            size = 0;
    }
    sodium_memzero(text, length);
    free(text);
    if (size != WIRE_KEY_BYTES)
        return error_set(error, -EINVAL, "key file %s: %s; " CURE, path,
                         keys ? "it is not one line of 44 base64 characters" : "it is empty");
    return 0;
}
