/* What an input's name says, and how it may be shown. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

bool input_is_camera(const char *name);
bool input_is_url(const char *name);
bool input_is_sdp(const char *name);

/* Cameras and the network, which are waited for, as against files and pipes, which must be there.
 */
bool input_comes_and_goes(const char *name);

/* `name` as it may be logged. */
void input_redact(const char *name, char *out, size_t size);

/* Stars out each word of `text` that is in a hidden part of `name`. */
void input_scrub(const char *name, char *text);

/* The same, but a URL's path is hidden too, since it may be a stream key. */
#define OUTPUT_SHOWN_BYTES 256
void output_redact(const char *name, char *out, size_t size);
void output_scrub(const char *name, char *text);
