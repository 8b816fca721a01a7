/* The receiver's statistics, its status line and the messages about its state. */
#include "common/base/units.h"
#include "common/base/util.h"
#include "common/status/fields.h"
#include "receiver/daemon/app.h"

#include <math.h>

#define STALE_NS NS_PER_S /* a figure is stale once nothing has renewed it for this long */

static const char *const state_names[] = {"waiting", "unproven", "receiving", "silent", "ended"};

static json_t *outputs_json(const struct receiver_app *app)
{
    const struct option_list *targets = &app->daemon.settings.output;
    json_t *outputs = json_array();
    for (unsigned i = 0; i < targets->count; i++) {
        struct output_stats stats = output_set_get_stats(&app->dispatch.outputs, i);
        /* Two may differ only in what is hidden. */
        char name[OPTION_TEXT_BYTES + 16];
        output_name(targets->item[i], name, OPTION_TEXT_BYTES);
        if (strcmp(name, targets->item[i]) != 0)
            snprintf(name + strlen(name), 16, " (%u)", i + 1);
        json_array_append_new(outputs,
                              json_pack("{s:o, s:I, s:I, s:b, s:b}", "target", stats_string(name),
                                        "frames", (json_int_t)stats.frames, "frames_dropped",
                                        (json_int_t)stats.dropped, "failing", stats.failing,
                                        "transcoded", stats.transcoded));
    }
    return outputs;
}

static json_t *paths_json(const struct receiver_app *app, const struct receiver_stats *stats)
{
    json_t *paths = json_array();
    for (unsigned i = 0; i < WIRE_MAX_PATHS; i++) {
        const struct receiver_path_stats *path = &stats->path[i];
        char from[ADDRESS_TEXT_BYTES], name[8];
        if (path->peer < 0)
            continue;
        snprintf(name, sizeof name, "%u", i);
        json_t *one = json_pack(
            "{s:s, s:i, s:s, s:s, s:o, s:o, s:o, s:I, s:I, s:I, s:I, s:I}", "path", name, "number",
            (int)i, "from", downlink_peer_name(&app->downlink, path->peer, from), "state",
            path->used    ? "receiving"
            : path->heard ? "standby"
                          : "silent",
            "rate_bps", stats_number(path->arrival_bps), "queue_ms",
            stats_number((double)path->queue_ns / NS_PER_MS), "extra_delay_ms",
            stats_number((double)path->extra_delay_ns / NS_PER_MS), "packets",
            (json_int_t)path->packets, "bytes", (json_int_t)path->bytes, "packets_lost",
            (json_int_t)path->packets_lost, "packets_ect", (json_int_t)path->packets_ect,
            "packets_ce", (json_int_t)path->packets_ce);
        fields_add_channel(one, &path->channel);
        if (!path->heard)
            fields_clear_link(one);
        json_array_append_new(paths, one);
    }
    return paths;
}

static json_t *cards_json(const struct downlink *downlink, int64_t now_ns)
{
    json_t *cards = json_array();
    for (unsigned i = 0; i < OPTION_MAX_LIST && downlink->card[i]; i++) {
        struct card_stats stats = card_get_stats(downlink->card[i]);
        bool heard = stats.heard_ns && now_ns - stats.heard_ns < NS_PER_S;
        json_array_append_new(
            cards,
            json_pack("{s:o, s:s, s:o, s:I, s:I}", "card",
                      stats_string(card_spec(downlink->card[i])->interface), "state",
                      !stats.open ? "absent"
                      : heard     ? "receiving"
                                  : "silent",
                      "signal_dbm", stats_number(heard ? stats.signal_dbm : NAN), "packets",
                      (json_int_t)stats.packets, "packets_damaged", (json_int_t)stats.damaged));
    }
    return cards;
}

static void add_counts(json_t *object, const struct receiver_app *app,
                       const struct receiver_stats *stats, const struct playout_stats *playout)
{
    const struct {
        const char *name;
        uint64_t value;
    } counts[] = {
        {"sessions", stats->sessions},
        {"packets", stats->packets},
        {"packets_lost", stats->packets_lost},
        {"packets_salvaged", stats->salvaged},
        {"packets_dropped_locally", app->downlink.udp.dropped},
        {"bytes", stats->bytes},
        {"reports", stats->reports},
        {"frames_whole", stats->frames_whole},
        {"frames_partial", stats->frames_partial},
        {"frames_missing", stats->frames_missing},
        {"frames_shown", playout->shown},
        {"frames_repeated", playout->repeated},
        {"frames_late", playout->late + stats->frames_late},
        {"frames_undecodable", playout->undecodable},
        {"frames_softened", playout->softened},
        {"frames_predicted", stats->frames_predicted},
        {"frames_unrecorded", dispatch_restorer_stats(&app->dispatch).dropped},
        {"frames_transcoded", dispatch_transcoder_stats(&app->dispatch).frames},
        {"frames_untranscoded", dispatch_transcoder_stats(&app->dispatch).skipped},
        {"references_refused", stats->references_refused},
        {"first_frame", playout->first_number},
    };
    for (size_t i = 0; i < COUNT_OF(counts); i++)
        json_object_set_new(object, counts[i].name, json_integer((json_int_t)counts[i].value));
}

/* A shorter stall leaves the figures as they are, so that they do not flicker on a bad link. */
static bool pictures_stopped(const struct liveness *liveness, int64_t now_ns)
{
    return !liveness->picture_ns ||
           now_ns >= MAX(liveness->picture_ns + STALE_NS, liveness_until_ns(liveness));
}

static void clear_stale(json_t *object, const struct receiver_stats *stats,
                        const struct liveness *liveness, int64_t now_ns)
{
    static const char *const of_pictures[] = {"latency_ms", "decode_ms", "s", "code_rate",
                                              "expected_psnr_db"};
    bool gone = stats->state == RECEIVER_WAITING || stats->state == RECEIVER_SILENT ||
                (stats->state == RECEIVER_ENDED && now_ns - liveness->packet_ns >= STALE_NS);
    if (gone || pictures_stopped(liveness, now_ns)) {
        for (size_t i = 0; i < COUNT_OF(of_pictures); i++)
            json_object_set_new(object, of_pictures[i], json_null());
        json_array_clear(json_object_get(object, "profile"));
    }
    if (!gone)
        return;
    fields_clear_link(object);
    json_t *path;
    size_t i;
    json_array_foreach (json_object_get(object, "paths"), i, path)
        fields_clear_link(path);
}

static void summarise(const struct receiver_stats *stats, const struct playout_stats *playout,
                      const struct liveness *liveness, int64_t now_ns, char line[DAEMON_LINE_BYTES])
{
    char rate[UNITS_TEXT_BYTES], lapse[48] = "no picture yet";
    units_format_rate(stats->arrival_bps, rate);
    if (liveness->picture_ns)
        snprintf(lapse, sizeof lapse, "no signal for %.0f s",
                 liveness_picture_age_s(liveness, now_ns));
    if (stats->state == RECEIVER_WAITING)
        snprintf(line, DAEMON_LINE_BYTES, "waiting for a sender");
    else if (stats->state == RECEIVER_UNPROVEN)
        snprintf(line, DAEMON_LINE_BYTES, "a sender is heard, but has not answered");
    else if (stats->state != RECEIVER_RECEIVING)
        snprintf(line, DAEMON_LINE_BYTES, "%s; waiting for a sender", lapse);
    else if (pictures_stopped(liveness, now_ns))
        snprintf(line, DAEMON_LINE_BYTES, "%s; the sender is heard at %sb/s, loss %.1f%%%s", lapse,
                 rate, 100 * stats->channel.loss, stats->no_video ? ", but has no input" : "");
    else
        snprintf(line, DAEMON_LINE_BYTES,
                 "%sb/s  loss %.1f%% ser %.2g  latency %.0f ms  frozen %.1f s  frames: %llu whole, "
                 "%llu partial, %llu missing",
                 rate, 100 * stats->channel.loss, stats->channel.ser,
                 (double)(stats->latency_ns + playout->overdue_ns) / NS_PER_MS,
                 (double)stats->frozen_ns / NS_PER_S, (unsigned long long)stats->frames_whole,
                 (unsigned long long)stats->frames_partial,
                 (unsigned long long)stats->frames_missing);
}

void receiver_app_describe(void *context, int64_t now_ns, json_t *object,
                           char line[DAEMON_LINE_BYTES])
{
    struct receiver_app *app = context;
    struct playout_stats playout = dispatch_playout_stats(&app->dispatch);
    struct receiver_stats stats;
    char peer[ADDRESS_TEXT_BYTES];
    receiver_get_stats(app->core, now_ns, &stats);

    json_object_set_new(object, "state", json_string(state_names[stats.state]));
    fields_add_format(object, stats.codec, &stats.format);
    if (stats.state == RECEIVER_RECEIVING && stats.codec)
        fields_add_sent_size(object, &stats.format, stats.shrink);
    if (stats.state == RECEIVER_RECEIVING && stats.forecast.code_rate > 0)
        fields_add_forecast(object, &stats.forecast);
    fields_add_channel(object, &stats.channel);
    json_object_update_new(
        object,
        json_pack("{s:s?, s:b, s:b, s:o, s:o, s:o, s:o, s:o, s:o, s:o, s:o}", "sender",
                  stats.peer < 0 ? NULL : downlink_peer_name(&app->downlink, stats.peer, peer),
                  "proven", stats.proven, "salvage", stats.salvage, "rate_bps",
                  stats_number(stats.arrival_bps), "queue_ms",
                  stats_number((double)stats.queue_ns / NS_PER_MS), "jitter_ms",
                  stats_number((double)stats.jitter_ns / NS_PER_MS), "latency_ms",
                  stats_number((double)(stats.latency_ns + playout.overdue_ns) / NS_PER_MS),
                  "decode_ms", stats_number((double)playout.decode_ns / NS_PER_MS), "profile",
                  fields_plan_json(&stats.plan), "refused", fields_refusals_json(stats.refused),
                  "outputs", outputs_json(app)));
    json_object_set_new(object, "frozen_s", stats_number((double)stats.frozen_ns / NS_PER_S));
    json_object_set_new(object, "latency_elastic", json_boolean(stats.elastic));
    json_object_set_new(object, "paths", paths_json(app, &stats));
    json_object_set_new(object, "cards", cards_json(&app->downlink, now_ns));
    json_object_set_new(object, "audio", json_boolean(stats.has_sound));
    data_channels_describe(&app->data, now_ns, object);
    json_object_set_new(object, "viewers",
                        json_integer(output_set_viewers(&app->dispatch.outputs)));
    add_counts(object, app, &stats, &playout);
    clear_stale(object, &stats, &app->daemon.liveness, now_ns);
    summarise(&stats, &playout, &app->daemon.liveness, now_ns, line);
}

struct progress receiver_app_progress(void *context, int64_t now_ns)
{
    const struct receiver_app *app = context;
    struct receiver_stats stats;
    receiver_get_stats(app->core, now_ns, &stats);
    return (struct progress){stats.packets, stats.frames_whole + stats.frames_partial,
                             stats.format.fps_num ? video_duration_ns(&stats.format, 1) : 0};
}

static void watch_state(struct receiver_app *app, int64_t now_ns,
                        const struct receiver_stats *stats)
{
    bool changed = stats->state != app->said_state || stats->sessions != app->said_sessions ||
                   stats->no_video != app->watched.no_video;
    bool receiving = stats->state == RECEIVER_RECEIVING;
    /* A flapping link is logged ever more rarely, but its return always follows its loss. */
    if (!changed || stats->peer < 0 || (!receiving && stats->state != app->watched.state) ||
        (app->said_state == RECEIVER_RECEIVING && !log_allowed(&app->state_limit, now_ns)))
        return;
    char peer[ADDRESS_TEXT_BYTES];
    downlink_peer_name(&app->downlink, stats->peer, peer);
    if (receiving && stats->no_video)
        log_info("%s is there, but has no input yet", peer);
    else if (receiving)
        log_info("receiving %ux%u at %.4g frames/s from %s", stats->format.width,
                 stats->format.height, (double)stats->format.fps_num / stats->format.fps_den, peer);
    else if (stats->state == RECEIVER_ENDED)
        log_info("%s has finished", peer);
    else if (stats->state == RECEIVER_SILENT)
        log_warn("%s has gone silent", peer);
    else if (log_allowed(&app->state_limit, now_ns))
        log_warn("%s has not answered our challenge and may be a recording, so it is not shown",
                 peer);
    else
        return;
    app->said_state = stats->state;
    app->said_sessions = stats->sessions;
}

static void watch_decoding(struct receiver_app *app)
{
    const uint64_t many = 30;
    struct playout_stats playout = dispatch_playout_stats(&app->dispatch);
    uint64_t unrecorded = dispatch_restorer_stats(&app->dispatch).dropped;
    if (!app->said_slow && playout.late > many)
        log_warn("frames are decoded too late to be shown; lower the sender's --size or raise its "
                 "--latency");
    if (!app->said_soft && playout.softened > many)
        log_warn("this host cannot decode all of each frame in time, so pictures are softer; lower "
                 "the sender's --size or --fps");
    if (!app->said_unrecorded && unrecorded)
        log_warn("predicted frames could not be coded again for the recordings; give the sender "
                 "--predict=false");
    bool untranscoded = dispatch_transcoder_stats(&app->dispatch).skipped > many;
    if (!app->said_untranscoded && untranscoded)
        log_warn("this host cannot encode every picture again for the outputs and viewers that "
                 "need that; give the sender --codec h264");
    app->said_untranscoded |= untranscoded;
    app->said_slow |= playout.late > many;
    app->said_soft |= playout.softened > many;
    app->said_unrecorded |= unrecorded > 0;
}

void receiver_app_watch(void *context, int64_t now_ns)
{
    struct receiver_app *app = context;
    struct receiver_stats stats;
    char peer[ADDRESS_TEXT_BYTES];
    receiver_get_stats(app->core, now_ns, &stats);
    watch_state(app, now_ns, &stats);
    data_channels_watch(&app->data, now_ns, stats.state == RECEIVER_RECEIVING);
    output_set_tidy(&app->dispatch.outputs);

    const uint64_t *before = app->watched.refused;
    bool idle = stats.state != RECEIVER_RECEIVING;
    if (idle && stats.refused[REFUSED_OTHER_KEY] > before[REFUSED_OTHER_KEY] &&
        log_allowed(&app->key_limit, now_ns))
        log_warn("a sender with another key is heard; copy one key file to both hosts");
    if (stats.state == RECEIVER_RECEIVING && stats.codec == &traits_unknown &&
        log_allowed(&app->version_limit, now_ns))
        log_warn("the sender uses a codec that this release does not know; upgrade the receiver");
    if (stats.other_sender >= 0 && app->watched.other_sender >= 0 &&
        log_allowed(&app->other_sender_limit, now_ns))
        log_warn("%s also sends with this key, and is not shown",
                 downlink_peer_name(&app->downlink, stats.other_sender, peer));
    if (app->downlink.udp.dropped > app->watched_dropped && log_allowed(&app->buffer_limit, now_ns))
        log_warn("this host dropped %llu packets, not the link: its socket buffer was full; the "
                 "sysctl net.core.rmem_max allows it %d of the %d bytes that it asks for",
                 (unsigned long long)app->downlink.udp.dropped, app->downlink.udp.buffer_bytes,
                 UDP_BUFFER_BYTES);
    watch_decoding(app);
    app->watched = stats;
    app->watched_dropped = app->downlink.udp.dropped;
}
