/* Answers a request with all that comes on a socket, for as long as the client keeps reading. It
 * holds one chunk at a time. The server's thread calls. */
#pragma once

#include <event2/http.h>

/* Takes `fd`. The reply's headers are set, but not sent. */
void relay_start(struct evhttp_request *request, int fd);
