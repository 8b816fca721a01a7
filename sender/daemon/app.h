/* The sender daemon's state, shared by the files that drive and describe it. */
#pragma once

#include "common/daemon/daemon.h"
#include "common/data/channels.h"
#include "common/host/thread.h"
#include "sender/core/core.h"
#include "sender/daemon/capture.h"
#include "sender/daemon/sound.h"
#include "sender/daemon/uplinks.h"
#include "sender/daemon/workers.h"

/* What the capture thread leaves for the event loop. A new picture replaces one not yet taken;
 * an access unit waits for its turn. */
struct inbox {
    bool has_format, ended, failed, closed;
    bool waiting; /* in the loop's copy: a frame was left for later */
    struct video_format format;
    const struct codec *copied;
    struct raw_frame raw;
    struct frame_slot slot;
    uint64_t captured;
    struct error error;
};

struct sender_app {
    struct daemon daemon;
    struct uplinks uplinks;
    struct capture *capture;
    struct sound *sound;
    struct data_channels data;
    struct session_keys keys;
    struct workers *workers; /* NULL until the input's format is known */
    struct sender *core;     /* ... and so is this, unless there are data channels */
    struct event *wake, *timer;
    struct video_format format;
    int64_t suspended_ns; /* for how long the host has been suspended, as far as the core knows */
    int64_t stop_ns;      /* when draining is given up */
    int status;
    struct error error;

    struct monitor monitor;
    struct inbox inbox;

    struct sender_stats earlier; /* the counts of the sessions before */
    uint64_t frames_captured, frames_ordered, frames_failed, frames_shed, frames_held;
    int64_t captured_ns;
    int last_failure;

    /* For status.c. */
    bool had_receiver, said_slow, said_tight, said_small_packets, said_receiver_slow, said_refused,
        said_shedding, said_deaf;
    unsigned receiver_slow_watches, shedding_watches; /* in a row */
    int64_t said_stretch_ns, packet_bytes_ns;
    unsigned watched_packet_bytes;
    uint64_t watched_failed, watched_shed, rate_bytes;
    int64_t rate_ns;
    double sent_bps;
    struct path_watch {
        uint64_t bytes;
        double sent_bps;
        int64_t working_ns;
        bool said_silent, said_ecn_failed;
        struct log_limit limit;
    } path_watch[WIRE_MAX_PATHS];
    struct log_limit link_limit, codec_limit, other_sender_limit, failure_limit, shed_limit,
        stretch_limit;
};

/* session.c. A session has one format, so another ends the one before. The last two return 0, or a
 * negative errno with a message in `error`. */
void sender_app_wake(void *context);
void sender_app_tune_capture(struct sender_app *app, const struct sender_tuning *tuning);
int sender_app_start_without_video(struct sender_app *app);
int sender_app_start_video(struct sender_app *app, const struct video_format *format,
                           const struct codec *copied);

/* Of this session, with the counts of all. */
void sender_app_get_stats(const struct sender_app *app, int64_t now_ns, struct sender_stats *stats);
void sender_app_describe(void *context, int64_t now_ns, json_t *object,
                         char line[DAEMON_LINE_BYTES]);
struct progress sender_app_progress(void *context, int64_t now_ns);
void sender_app_watch(void *context, int64_t now_ns);

/* path_status.c. Rates are renewed if `elapsed_s`, the time since they last were, is not 0. */
void sender_app_describe_paths(const struct sender_app *app, const struct sender_stats *stats,
                               json_t *object);
void sender_app_watch_paths(struct sender_app *app, int64_t now_ns,
                            const struct sender_stats *stats, double elapsed_s);
