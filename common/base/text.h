/* Text as people save and type it. */
#pragma once

#include "common/base/error.h"

#include <stddef.h>

/* Reads a file of at most `max_bytes` as UTF-8 with plain newlines: a byte-order mark is dropped,
 * UTF-16 and UTF-32 are converted, and CRLF or CR becomes LF. The caller frees `*text`. Returns 0,
 * or a negative errno with a message that starts with the path and quotes none of the content. */
int text_read_file(const char *path, size_t max_bytes, char **text, struct error *error);

/* Cuts the next line from `*rest`, without a # comment or the spaces around it, and counts it in
 * `*number`. NULL at the end. */
char *text_next_line(char **rest, unsigned *number);

char *text_trim(char *text);

/* Finds the known word nearest to a mistyped one. Start with {.typed = ...} and offer each. */
struct spelling {
    const char *typed, *nearest;
    size_t distance;
};

void spelling_offer(struct spelling *spelling, const char *known);
