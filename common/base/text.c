#include "common/base/text.h"

#include "common/base/util.h"

#include <ctype.h>
#include <errno.h>
#include <iconv.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MAX_WORD 48

/* By its mark or, as these files start with ASCII, by its zeros. NULL for a byte encoding. */
static const char *wide_encoding(const unsigned char *b, size_t size)
{
    if (size < 4)
        return NULL;
    if (!b[2] && !b[3] && (!b[1] || b[1] == 0xfe))
        return "UTF-32LE";
    if (!b[0] && !b[1])
        return "UTF-32BE";
    if ((b[0] == 0xff && b[1] == 0xfe) || !b[1])
        return "UTF-16LE";
    return (b[0] == 0xfe && b[1] == 0xff) || !b[0] ? "UTF-16BE" : NULL;
}

/* Replaces `*text`. */
static int to_utf8(const char *encoding, char **text, size_t *size)
{
    iconv_t converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)converter == -1)
        return -EINVAL;
    size_t room = 2 * *size, in_left = *size;
    char *converted = malloc(room + 1), *in = *text, *out = converted;
    int status =
        converted && iconv(converter, &in, &in_left, &out, &room) != (size_t)-1 ? 0 : -EINVAL;
    iconv_close(converter);
    if (status < 0) {
        free(converted);
        return status;
    }
    free(*text);
    *text = converted;
    *size = (size_t)(out - converted);
    return 0;
}

static void normalise(char *text, size_t size)
{
    char *out = text;
    for (size_t i = 0; i < size; i++) {
        /* Files joined end to end have a mark in the middle; DOS editors end with Ctrl-Z. */
        if (size - i >= 3 && !memcmp(text + i, "\xef\xbb\xbf", 3))
            i += 2;
        else if (text[i] == '\r' && (i + 1 == size || text[i + 1] != '\n'))
            *out++ = '\n';
        else if (text[i] != '\r' && text[i] != '\x1a')
            *out++ = text[i];
    }
    *out = '\0';
}

int text_read_file(const char *path, size_t max_bytes, char **text, struct error *error)
{
    FILE *file = fopen(path, "re");
    if (!file) {
        int cause = errno;
        return error_set(error, cause ? -cause : -EIO, "%s: cannot open it: %s", path,
                         strerror(cause));
    }
    char *bytes = NULL;
    size_t size = 0;
    for (size_t room = 0; size == room && size <= max_bytes;) {
        room = MIN(4 * room + BUFSIZ, max_bytes + 1);
        char *grown = realloc(bytes, room + 1);
        if (!grown)
            free(bytes);
        bytes = grown;
        size = bytes ? size + fread(bytes + size, 1, room - size, file) : 0;
    }
    const char *encoding = wide_encoding((unsigned char *)bytes, size), *cause = NULL;
    if (!bytes || ferror(file))
        cause = strerror(errno);
    else if (size > max_bytes)
        cause = "it is too large to be this kind of file";
    else if ((encoding && to_utf8(encoding, &bytes, &size) < 0) || memchr(bytes, 0, size))
        cause = "it is not text; save it as UTF-8";
    fclose(file);
    if (cause || !bytes) {
        free(bytes);
        return error_set(error, -EINVAL, "%s: cannot read it: %s", path, cause);
    }
    normalise(bytes, size);
    *text = bytes;
    return 0;
}

char *text_trim(char *text)
{
    while (isspace((unsigned char)*text))
        text++;
    for (char *end = text + strlen(text); end > text && isspace((unsigned char)end[-1]);)
        *--end = '\0';
    return text;
}

char *text_next_line(char **rest, unsigned *number)
{
    char *line = strsep(rest, "\n");
    if (!line)
        return NULL;
    ++*number;
    line[strcspn(line, "#")] = '\0';
    return text_trim(line);
}

/* Levenshtein's, over the first MAX_WORD characters. */
static size_t edit_distance(const char *a, const char *b)
{
    size_t row[MAX_WORD + 1], length = strnlen(b, MAX_WORD);
    for (size_t j = 0; j <= length; j++)
        row[j] = j;
    for (size_t i = 0; i < strnlen(a, MAX_WORD); i++) {
        size_t diagonal = row[0]++;
        for (size_t j = 1; j <= length; j++) {
            size_t changed = diagonal + (tolower((unsigned char)a[i]) != b[j - 1]);
            diagonal = row[j];
            row[j] = MIN(changed, MIN(row[j], row[j - 1]) + 1);
        }
    }
    return row[length];
}

void spelling_offer(struct spelling *spelling, const char *known)
{
    size_t distance = edit_distance(spelling->typed, known);
    if (!spelling->nearest || distance < spelling->distance) {
        spelling->nearest = known;
        spelling->distance = distance;
    }
}
