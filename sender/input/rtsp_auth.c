#include "sender/input/rtsp_auth.h"

#include <ctype.h>
#include <libavutil/avstring.h>
#include <libavutil/base64.h>
#include <libavutil/md5.h>
#include <libavutil/random_seed.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MD5_BYTES 16
#define MD5_TEXT_BYTES (2 * MD5_BYTES + 1)

static void unescape(const char *text, size_t length, char out[RTSP_FIELD_BYTES])
{
    size_t size = 0;
    for (size_t i = 0; i < length && size < RTSP_FIELD_BYTES - 1; i++) {
        bool escaped = text[i] == '%' && i + 2 < length && isxdigit((unsigned char)text[i + 1]) &&
                       isxdigit((unsigned char)text[i + 2]);
        out[size] = text[i];
        if (escaped) {
            out[size] = (char)strtoul((char[]){text[i + 1], text[i + 2], '\0'}, NULL, 16);
            i += 2;
        }
        size++;
    }
    out[size] = '\0';
}

void rtsp_auth_set_login(struct rtsp_auth *auth, const char *login)
{
    size_t user_bytes = strcspn(login, ":");
    const char *password = login + user_bytes + (login[user_bytes] == ':');
    unescape(login, user_bytes, auth->user);
    unescape(password, strlen(password), auth->password);
}

/* Finds NAME=VALUE or NAME="VALUE" in a list with commas. `out` is empty if it is not there. */
static void find_parameter(const char *list, const char *name, char out[RTSP_FIELD_BYTES])
{
    *out = '\0';
    while (*(list += strspn(list, ", \t"))) {
        size_t name_bytes = strcspn(list, "=,");
        const char *value = list + name_bytes + (list[name_bytes] == '=');
        bool quoted = *value == '"';
        size_t value_bytes = strcspn(value += quoted, quoted ? "\"" : ", ");
        if (name_bytes == strlen(name) && !av_strncasecmp(list, name, name_bytes))
            snprintf(out, RTSP_FIELD_BYTES, "%.*s", (int)value_bytes, value);
        list = value + value_bytes + (value[value_bytes] == '"');
    }
}

void rtsp_auth_challenge(struct rtsp_auth *auth, const char *value)
{
    char algorithm[RTSP_FIELD_BYTES], protection[RTSP_FIELD_BYTES];
    const char *list;
    if (av_stristart(value, "Basic", NULL) && auth->scheme == RTSP_AUTH_NONE)
        auth->scheme = RTSP_AUTH_BASIC;
    if (!av_stristart(value, "Digest ", &list))
        return;
    find_parameter(list, "algorithm", algorithm);
    if (*algorithm && av_strcasecmp(algorithm, "MD5") != 0)
        return;
    find_parameter(list, "realm", auth->realm);
    find_parameter(list, "nonce", auth->nonce);
    find_parameter(list, "opaque", auth->opaque);
    find_parameter(list, "qop", protection);
    auth->scheme = RTSP_AUTH_DIGEST;
    auth->counts = *protection;
    auth->count = 0;
}

/* Hashes the parts, which end with NULL, joined by colons. */
static void hash_parts(char out[MD5_TEXT_BYTES], const char *const *part)
{
    AVBPrint text;
    uint8_t digest[MD5_BYTES];
    av_bprint_init(&text, 0, AV_BPRINT_SIZE_UNLIMITED);
    for (; *part; part++)
        av_bprintf(&text, "%s%s", *part, part[1] ? ":" : "");
    av_md5_sum(digest, (const uint8_t *)text.str, strlen(text.str));
    av_bprint_finalize(&text, NULL);
    for (size_t i = 0; i < MD5_BYTES; i++)
        snprintf(out + 2 * i, 3, "%02x", digest[i]);
}

/* RFC 2617 section 3.2.2 */
static void write_digest(struct rtsp_auth *auth, const char *method, const char *url,
                         AVBPrint *request)
{
    char secret[MD5_TEXT_BYTES], target[MD5_TEXT_BYTES], response[MD5_TEXT_BYTES];
    char count[9], own_nonce[9];
    snprintf(count, sizeof count, "%08x", ++auth->count);
    snprintf(own_nonce, sizeof own_nonce, "%08x", av_get_random_seed());
    hash_parts(secret, (const char *[]){auth->user, auth->realm, auth->password, NULL});
    hash_parts(target, (const char *[]){method, url, NULL});
    if (auth->counts)
        hash_parts(response,
                   (const char *[]){secret, auth->nonce, count, own_nonce, "auth", target, NULL});
    else
        hash_parts(response, (const char *[]){secret, auth->nonce, target, NULL});
    av_bprintf(request,
               "Authorization: Digest username=\"%s\", realm=\"%s\", nonce=\"%s\", uri=\"%s\", "
               "response=\"%s\"",
               auth->user, auth->realm, auth->nonce, url, response);
    if (*auth->opaque)
        av_bprintf(request, ", opaque=\"%s\"", auth->opaque);
    if (auth->counts)
        av_bprintf(request, ", qop=auth, nc=%s, cnonce=\"%s\"", count, own_nonce);
    av_bprintf(request, "\r\n");
}

void rtsp_auth_write(struct rtsp_auth *auth, const char *method, const char *url, AVBPrint *request)
{
    if (auth->scheme == RTSP_AUTH_DIGEST) {
        write_digest(auth, method, url, request);
    } else if (auth->scheme == RTSP_AUTH_BASIC) {
        char login[2 * RTSP_FIELD_BYTES], encoded[AV_BASE64_SIZE(sizeof login)];
        int size = snprintf(login, sizeof login, "%s:%s", auth->user, auth->password);
        av_base64_encode(encoded, sizeof encoded, (const uint8_t *)login, size);
        av_bprintf(request, "Authorization: Basic %s\r\n", encoded);
    }
}
