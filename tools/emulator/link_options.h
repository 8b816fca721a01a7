/* The options by which a command is told of a link. */
#pragma once

#include "common/daemon/options.h"
#include "tools/emulator/schedule.h"

struct link_options {
    struct option_channel channel, back;
    char schedule[OPTION_TEXT_BYTES], loss_trace[OPTION_TEXT_BYTES], rate_trace[OPTION_TEXT_BYTES];
    char trace[OPTION_TEXT_BYTES];
    bool one_way;
    unsigned seed, rough;
};

/* Rows for a table whose struct has its link_options at offset `base`. */
/* clang-format off */
#define LINK_AT(base, field) ((base) + offsetof(struct link_options, field))
#define LINK_OPTION_ROWS(base) \
    {"channel", OPTION_CHANNEL, LINK_AT(base, channel), "CHANNEL", .help = "the link, in both directions: loss=0.1,burst=4,ber=1e-4,delay=100ms,rate=7.6M"}, \
    {"schedule", OPTION_TEXT, LINK_AT(base, schedule), "FILE", .help = "a scenario file, a shipped one such as far, or its lines in place: '0s clean; 5s loss=0.2'"}, \
    {"trace", OPTION_TEXT, LINK_AT(base, trace), "FILE", .help = "a recorded forward path: lines of MILLISECOND KBPS DELAY_MS LOSS"}, \
    {"rough", OPTION_COUNT, LINK_AT(base, rough), "N", .help = "the nth generated link, with stalls, delay steps, swinging capacity, bursts and rivals", .min = 1, .max = 4294967295.0}, \
    {"loss-trace", OPTION_TEXT, LINK_AT(base, loss_trace), "FILE", .help = "recorded losses on the forward path: a 0 or 1 for each packet"}, \
    {"rate-trace", OPTION_TEXT, LINK_AT(base, rate_trace), "FILE", .help = "its recorded capacity: a line for each millisecond at which 1500 bytes may leave"}, \
    {"return", OPTION_CHANNEL, LINK_AT(base, back), "CHANNEL", .help = "the return path, if it differs"}, \
    {"one-way", OPTION_SWITCH, LINK_AT(base, one_way), .help = "there is no return path"}, \
    {"seed", OPTION_COUNT, LINK_AT(base, seed), "N", "1", .help = "of the link's randomness", .max = 4294967295.0}
/* clang-format on */

/* Returns 0, or a negative errno with a message. Call schedule_clear in either case. */
int link_options_schedule(const struct link_options *options, struct schedule *schedule,
                          struct error *error);
