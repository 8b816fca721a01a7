/* The read-only status server. It has a thread and an event loop of its own, so that no client can
 * hold up video. Any thread may call. */
#pragma once

#include "common/base/error.h"
#include "common/media/picture.h"

#include <jansson.h>

struct http;

/* Returns 0, or a negative errno with a message. */
int http_open(struct http **http, const char *listen, struct error *error);

/* These accept NULL for a server that is off. None takes ownership. */
void http_close(struct http *http);
void http_publish(struct http *http, const json_t *status);
void http_show(struct http *http, struct picture *picture);
/* Whether someone has lately asked for the picture. */
bool http_is_watched(struct http *http);
