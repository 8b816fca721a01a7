/* A message for the user that travels with a negative errno. */
#pragma once

struct error {
    char text[512];
};

/* Writes one line that names the thing, the cause and the cure. `error` may be NULL. */
void error_format(struct error *error, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* As error_format, and yields `code`: return error_set(error, -EINVAL, "..."). */
#define error_set(error, code, ...) (error_format(error, __VA_ARGS__), (code))
