/* The HTTP server's password, which clients give by basic authentication (RFC 7617) with any name.
 */
#pragma once

#include "common/base/error.h"

#include <stdbool.h>
#include <stdint.h>

/* Zeroed, it admits everyone. */
struct password {
    bool set;
    uint8_t digest[32];
};

/* The file's only line, without the blanks around it. Returns 0, or a negative errno with a
 * message. */
int password_read(struct password *password, const char *path, struct error *error);

/* `authorization` is that header's value, or NULL. */
bool password_admits(const struct password *password, const char *authorization);
