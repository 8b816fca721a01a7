/* The pre-shared key: a file of one base64 line. */
#pragma once

#include "common/base/error.h"
#include "common/wire/keys.h"

/* Returns 0, or a negative errno with a message that never quotes the file. */
int key_read(const char *path, uint8_t key[WIRE_KEY_BYTES], struct error *error);
