/* From settings to what the sender's parts take. The daemon and the simulator share it. */
#pragma once

#include "common/daemon/settings.h"
#include "common/media/demux.h"
#include "sender/core.h"

/* The caller adds the session's keys and starting points, the path and the codec's header. */
struct sender_config sender_config_from(const struct settings *settings,
                                        const struct video_format *format);

/* Points into `settings`. */
struct input_options input_options_from(const struct settings *settings);
