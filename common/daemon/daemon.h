/* What the two daemons share: settings, the key, the event loop and periodic statistics. */
#pragma once

#include "common/daemon/loop.h"
#include "common/daemon/settings.h"
#include "common/daemon/stats_file.h"
#include "common/wire/keys.h"
#include "common/wire/refusal.h"

#define DAEMON_LINE_BYTES 200

struct daemon_role {
    enum program program;
    /* Checks what only this daemon understands, without opening anything. May be NULL. */
    int (*check)(const struct settings *settings, struct error *error);
    /* Adds the daemon's statistics to `object`, and writes them in one line for people. */
    void (*describe)(void *context, int64_t now_ns, json_t *object, char line[DAEMON_LINE_BYTES]);
    /* Called a few times a second, to log what has changed. */
    void (*watch)(void *context, int64_t now_ns);
    /* Ends the loop once the daemon has drained. May be NULL. */
    void (*stop)(void *context);
};

struct daemon {
    const struct daemon_role *role;
    void *context;
    struct settings settings;
    uint8_t key[WIRE_KEY_BYTES];
    struct loop loop;
    struct stats_file *stats;
    struct event *tick, *stats_tick;
    int64_t started_ns, stats_due_ns;
};

/* Returns 0 if the daemon should run, OPTIONS_ANSWERED if it has done all that was asked, or a
 * negative errno with a message. Call daemon_close in every case. */
int daemon_open(struct daemon *daemon, const struct daemon_role *role, void *context, int argc,
                char **argv, struct error *error);
void daemon_run(struct daemon *daemon);
/* Appends a line of statistics out of turn, as at the end. */
void daemon_write_stats(struct daemon *daemon);
void daemon_close(struct daemon *daemon);

/* Logs the error if there is one, and returns main's exit status. */
int daemon_exit_status(int status, const struct error *error);

/* JSON for what both daemons report. */
json_t *daemon_refusals_json(const uint64_t refused[REFUSAL_COUNT]);
json_t *daemon_plan_json(const struct plan *plan);
void daemon_add_channel(json_t *object, const struct uep_channel *channel);
void daemon_add_format(json_t *object, const struct video_format *format);
