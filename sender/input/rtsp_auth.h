/* The Basic and Digest authentication (RFC 2617) of an RTSP client. */
#pragma once

#include <libavutil/bprint.h>
#include <stdbool.h>

#define RTSP_FIELD_BYTES 256

/* Zero it to start. */
struct rtsp_auth {
    char user[RTSP_FIELD_BYTES], password[RTSP_FIELD_BYTES];
    enum { RTSP_AUTH_NONE, RTSP_AUTH_BASIC, RTSP_AUTH_DIGEST } scheme;
    char realm[RTSP_FIELD_BYTES], nonce[RTSP_FIELD_BYTES], opaque[RTSP_FIELD_BYTES];
    bool counts; /* the server asks for qop=auth, so requests are numbered */
    unsigned count;
};

/* Takes USER:PASSWORD as a URL has it, with percent escapes. */
void rtsp_auth_set_login(struct rtsp_auth *auth, const char *login);

/* Takes the value of a WWW-Authenticate header. Digest is preferred to Basic, and a scheme or an
 * algorithm that is unknown is ignored. */
void rtsp_auth_challenge(struct rtsp_auth *auth, const char *value);

/* Appends a request's Authorization header, if the server has asked for one. */
void rtsp_auth_write(struct rtsp_auth *auth, const char *method, const char *url,
                     AVBPrint *request);
