/* The access units of an H.264 input, for copying. */
#pragma once

#include "common/codec/coding.h"

int h264_reader_open(struct unit_reader **reader, const struct input_options *options,
                     struct error *error);
