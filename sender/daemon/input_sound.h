/* The input's own sound. It is read ahead of the pictures or behind them, and is timed by them. */
#pragma once

#include "common/media/sound/encoder.h"

#include <libavformat/avformat.h>
#include <stdbool.h>

struct input_sound;

/* Borrows the encoder. NULL when memory is short. */
struct input_sound *input_sound_new(struct sound_encoder *encoder);
void input_sound_free(struct input_sound *sound);

/* For input_options. Any thread may call these two. */
void input_sound_add(void *sound, const AVStream *stream, const AVPacket *packet);
bool input_sound_exists(struct input_sound *sound);

/* The picture with this timestamp belongs at that time. Encodes the sound as far as the next. */
void input_sound_note_picture(struct input_sound *sound, int64_t stamp_ns, int64_t capture_ns,
                              int64_t period_ns);
