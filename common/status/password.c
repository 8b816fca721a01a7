#include "common/status/password.h"

#include "common/base/text.h"

#include <errno.h>
#include <sodium.h>
#include <stdlib.h>
#include <string.h>

#define MAX_FILE_BYTES 1024
#define SCHEME "Basic "
#define BLANKS " \t\r\n"

int password_read(struct password *password, const char *path, struct error *error)
{
    char *text;
    int status = text_read_file(path, MAX_FILE_BYTES, &text, error);
    if (status < 0)
        return error_set(error, status, "http-password-file %s", error->text);
    const char *start = text + strspn(text, BLANKS);
    size_t length = strlen(start);
    while (length && strchr(BLANKS, start[length - 1]))
        length--;
    if (!length || strcspn(start, "\r\n") < length)
        status = error_set(error, -EINVAL,
                           "http-password-file %s: it must hold one line, the password", path);
    crypto_generichash(password->digest, sizeof password->digest, (const uint8_t *)start, length,
                       NULL, 0);
    password->set = true;
    sodium_memzero(text, strlen(text));
    free(text);
    return status;
}

bool password_admits(const struct password *password, const char *authorization)
{
    uint8_t given[2 * MAX_FILE_BYTES], digest[sizeof password->digest], *colon;
    size_t size;
    if (!password->set)
        return true;
    if (!authorization || strncasecmp(authorization, SCHEME, strlen(SCHEME)) != 0 ||
        sodium_base642bin(given, sizeof given, authorization + strlen(SCHEME),
                          strlen(authorization + strlen(SCHEME)), " ", &size, NULL,
                          sodium_base64_VARIANT_ORIGINAL) != 0 ||
        !(colon = memchr(given, ':', size)))
        return false;
    crypto_generichash(digest, sizeof digest, colon + 1, (size_t)(given + size - colon - 1), NULL,
                       0);
    return sodium_memcmp(digest, password->digest, sizeof digest) == 0;
}
