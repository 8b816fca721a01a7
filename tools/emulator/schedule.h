/* A link over time. A scenario file has lines of `TIME CHANNEL [return CHANNEL|none]`; the return
 * path is like the forward one unless it is given. */
#pragma once

#include "common/base/channel.h"
#include "tools/emulator/recording.h"
#include "tools/emulator/trace.h"

#define SCHEDULE_MAX_STEPS 256

enum direction { FORWARD, RETURN };

/* Zero it to start. */
struct schedule {
    struct trace losses, capacity; /* of the forward path, on top of its channel */
    struct recording recording; /* the same: its rate replaces the channel's, and the rest adds */
    unsigned count;
    struct step {
        int64_t start_ns;
        struct channel channel[2]; /* by direction */
        char text[120];
    } step[SCHEDULE_MAX_STEPS];
};

/* Adds a step that starts after the last one. */
void schedule_add(struct schedule *schedule, int64_t start_ns, const struct channel *channel);

/* Each returns 0, or a negative errno with a message that gives `name` and the line. In `text`,
 * which it changes, a semicolon also ends a line. */
int schedule_parse(struct schedule *schedule, char *text, const char *name, struct error *error);
int schedule_read(struct schedule *schedule, const char *path, struct error *error);

/* Replaces the return path throughout; NULL removes it. */
void schedule_set_return(struct schedule *schedule, const struct channel *channel);

/* Adds the recording's median delay to the return path. */
void schedule_match_return(struct schedule *schedule);

/* The index of the step in force `elapsed_ns` after the start. */
unsigned schedule_find(const struct schedule *schedule, int64_t elapsed_ns);

static inline const struct channel *schedule_channel(const struct schedule *schedule,
                                                     enum direction direction, int64_t elapsed_ns)
{
    return &schedule->step[schedule_find(schedule, elapsed_ns)].channel[direction];
}

void schedule_clear(struct schedule *schedule);

/* Of the forward path: what it can carry in that second (infinite without a bottleneck), and the
 * most that it delays a packet, queueing apart. */
double schedule_capacity_bps(const struct schedule *schedule, int64_t second);
int64_t schedule_longest_delay_ns(const struct schedule *schedule);
