/* The statistics of the sender's paths, and the messages about their state. */
#include "sender/daemon/app.h"

#include "common/status/fields.h"

static const char *state_of(const struct uplink *uplink, const struct sender_path_stats *path)
{
    const char *missing = uplink_get_stats(uplink).state;
    if (missing || path->used)
        return missing ? missing : "sending";
    return path->fault != PATH_FAULT_NONE ? "poor" : path->stalled ? "silent" : "standby";
}

static const char *const complaint[] = {
    [PATH_FAULT_NONE] = "does not deliver, so the others carry the video",
    [PATH_FAULT_LATE] = "does not deliver in time, so a backup carries the video",
    [PATH_FAULT_NARROW] = "does not deliver enough for usable video, so a backup carries it",
};

static const char *const ecn_complaint[ECN_STATES] = {
    [ECN_BLEACHED] = "erases the ECN field",
    [ECN_DROPPED] = "drops ECN-capable packets",
    [ECN_ALL_CE] = "marks every ECN-capable packet as congested",
    [ECN_MANGLED] = "rewrites the ECN field",
};

static void describe_ecn(const struct sender_path_stats *path, json_t *object)
{
    json_object_set_new(object, "ecn", json_string(ecn_state_name(path->ecn)));
    json_object_set_new(object, "ecn_capable", json_boolean(path->ecn == ECN_CAPABLE));
    json_object_set_new(object, "ecn_failed", json_boolean(ecn_has_failed(path->ecn)));
    json_object_set_new(object, "packets_ect", json_integer((json_int_t)path->packets_ect));
    json_object_set_new(object, "packets_ce", json_integer((json_int_t)path->packets_ce));
}

/* A path is tested again from time to time, and only its first failure is named. */
static void watch_ecn(struct path_watch *watch, const struct uplink *uplink, enum ecn_state state)
{
    char name[PATH_NAME_BYTES];
    if (!ecn_has_failed(state) || watch->said_ecn_failed)
        return;
    log_info("path %s %s; carrying on without ECN", path_spec_name(uplink_spec(uplink), name),
             ecn_complaint[state]);
    watch->said_ecn_failed = true;
}

void sender_app_describe_paths(const struct sender_app *app, const struct sender_stats *stats,
                               json_t *object)
{
    json_t *paths = json_array();
    uint64_t unsent = app->uplinks.earlier_unsent;
    for (unsigned i = 0; i < WIRE_MAX_PATHS; i++) {
        const struct uplink *uplink = app->uplinks.uplink[i];
        const struct sender_path_stats *path = &stats->path[i];
        char name[PATH_NAME_BYTES];
        if (!uplink)
            continue;
        struct uplink_stats own = uplink_get_stats(uplink);
        json_t *one = json_pack(
            "{s:o, s:i, s:s, s:b, s:o, s:o, s:o, s:o, s:o, s:I, s:I, s:I}", "path",
            stats_string(path_spec_name(uplink_spec(uplink), name)), "number", (int)i, "state",
            state_of(uplink, path), "heard", path->heard, "share", stats_number(path->share),
            "rate_bps", stats_number(app->path_watch[i].sent_bps), "target_bps",
            stats_number(path->rate_bps), "round_trip_ms",
            stats_number((double)path->round_trip_ns / NS_PER_MS), "queue_ms",
            stats_number((double)path->queue_ns / NS_PER_MS), "packets", (json_int_t)path->packets,
            "bytes", (json_int_t)path->bytes, "packets_unsent", (json_int_t)own.unsent);
        fields_add_channel(one, &path->channel);
        describe_ecn(path, one);
        if (uplink_spec(uplink)->kind == PATH_WIFI)
            json_object_set_new(one, "signal_dbm", stats_number(own.signal_dbm));
        if (uplink_spec(uplink)->kind == PATH_LISTEN)
            json_object_set_new(one, "calls_refused", json_integer((json_int_t)own.refused_calls));
        json_array_append_new(paths, one);
        unsent += own.unsent;
    }
    json_object_set_new(object, "packets_unsent", json_integer((json_int_t)unsent));
    json_object_set_new(object, "paths", paths);
}

void sender_app_watch_paths(struct sender_app *app, int64_t now_ns,
                            const struct sender_stats *stats, double elapsed_s)
{
    for (unsigned i = 0; i < WIRE_MAX_PATHS; i++) {
        struct uplink *uplink = app->uplinks.uplink[i];
        const struct sender_path_stats *path = &stats->path[i];
        struct path_watch *watch = &app->path_watch[i];
        char name[PATH_NAME_BYTES];
        if (elapsed_s > 0) {
            watch->sent_bps =
                8 * (double)(path->bytes - MIN(watch->bytes, path->bytes)) / elapsed_s;
            watch->bytes = path->bytes;
        }
        if (!uplink)
            continue;
        uplink_set_answered(uplink, path->heard);
        watch_ecn(watch, uplink, path->ecn);

        /* A path may stall for a moment many times a minute, so only a second of it is named. */
        watch->working_ns = !path->stalled || !watch->working_ns ? now_ns : watch->working_ns;
        bool silent = now_ns - watch->working_ns >= NS_PER_S && !uplink_get_stats(uplink).state;
        if (silent == watch->said_silent || (silent && !log_allowed(&watch->limit, now_ns)))
            continue;
        if (silent)
            log_warn("path %s %s", path_spec_name(uplink_spec(uplink), name),
                     complaint[path->fault]);
        else if (!path->stalled)
            log_info("path %s delivers again", path_spec_name(uplink_spec(uplink), name));
        watch->said_silent = silent;
    }
}
