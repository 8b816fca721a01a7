#include "common/status/metrics.h"

#include "common/base/util.h"

#include <stdbool.h>
#include <string.h>

/* A name that ends in _total is a counter. `scale` brings the field to Prometheus's base unit. */
struct metric {
    const char *field, *name, *help;
    double scale;
};

static const struct metric plain[] = {
    {"uptime_s", "uptime_seconds", "Time since the start", 1},
    {"cpu_s", "cpu_seconds_total", "Processor time used", 1},
    {"peak_memory_bytes", "peak_memory_bytes", "The most memory that was resident", 1},
    {"video_live", "video_live", "Whether new pictures keep coming", 1},
    {"picture_age_s", "picture_age_seconds", "Time since the last new picture", 1},
    {"width", "width_pixels", "Width of the stream", 1},
    {"height", "height_pixels", "Height of the stream", 1},
    {"fps", "frames_per_second", "Frame rate of the stream", 1},
    {"sent_width", "sent_width_pixels", "Width of the pictures on the link", 1},
    {"sent_height", "sent_height_pixels", "Height of the pictures on the link", 1},
    {"sent_fps", "sent_frames_per_second", "Frame rate after thinning", 1},
    {"loss", "loss_ratio", "Share of packets lost", 1},
    {"burst", "burst_packets", "Mean length of a run of lost packets", 1},
    {"ser", "symbol_error_ratio", "Share of bytes that arrive wrong", 1},
    {"s", "decay", "The decay s of the protection profile", 1},
    {"code_rate", "code_rate_ratio", "Bytes before coding over bytes after", 1},
    {"expected_psnr_db", "expected_psnr_decibels", "Quality to expect on this channel", 1},
    {"source_psnr_db", "source_psnr_decibels", "Quality if all of a frame arrives", 1},
    {"rate_bps", "rate_bytes_per_second", "Rate sent or received", 0.125},
    {"target_bps", "target_bytes_per_second", "Rate aimed at", 0.125},
    {"round_trip_ms", "round_trip_seconds", "Round trip to the worst receiver", 1e-3},
    {"queue_ms", "queue_seconds", "Queueing delay on the path", 1e-3},
    {"jitter_ms", "jitter_seconds", "Interarrival jitter", 1e-3},
    {"audio_packets", "audio_packets_total", "Packets of sound sent or received, of 20 ms each", 1},
    {"audio_concealed", "audio_concealed_total", "Packets of sound that did not come in time", 1},
    {"audio_dropped", "audio_dropped_total", "Packets of sound that could not be sent in time", 1},
    {"viewers", "viewers", "Clients of the live stream", 1},
    {"latency_ms", "latency_seconds", "Time from capture to output, less the delay of the path",
     1e-3},
    {"frozen_s", "frozen_seconds_total", "Time spent in waits of over 200 ms for a new picture", 1},
    {"packet_bytes", "packet_bytes", "The largest UDP payload in use", 1},
    {"encode_ms", "encode_seconds", "Time allowed for encoding a frame", 1e-3},
    {"decode_ms", "decode_seconds", "Time allowed for decoding a frame", 1e-3},
    {"receivers", "receivers", "Receivers that report", 1},
    {"sessions", "sessions_total", "Sessions followed", 1},
    {"bytes", "bytes_total", "Bytes sent or received", 1},
    {"packets", "packets_total", "Packets sent or received", 1},
    {"packets_lost", "packets_lost_total", "Packets lost", 1},
    {"packets_salvaged", "packets_salvaged_total", "Damaged packets that were used", 1},
    {"packets_dropped_locally", "packets_dropped_locally_total",
     "Packets dropped for want of socket buffer", 1},
    {"packets_unsent", "packets_unsent_total", "Packets that the network stack refused", 1},
    {"reports", "reports_total", "Reports received or sent", 1},
    {"repair_slices", "repair_slices_total", "Slices sent as repairs", 1},
    {"frames_captured", "frames_captured_total", "Frames read from the input", 1},
    {"frames_sent", "frames_sent_total", "Frames coded and queued", 1},
    {"frames_skipped", "frames_skipped_total", "Frames never coded", 1},
    {"frames_shed", "frames_shed_total", "Copied frames that the link had no room for", 1},
    {"key_frames", "key_frames_total", "Key frames sent", 1},
    {"frames_dropped", "frames_dropped_total", "Frames coded but not sent whole in time", 1},
    {"frames_whole", "frames_whole_total", "Frames with every piece recovered", 1},
    {"frames_partial", "frames_partial_total", "Frames with some pieces recovered", 1},
    {"frames_missing", "frames_missing_total", "Frames with no piece recovered", 1},
    {"frames_shown", "frames_shown_total", "New pictures shown", 1},
    {"frames_repeated", "frames_repeated_total", "Pictures repeated", 1},
    {"frames_late", "frames_late_total", "Frames recovered or decoded too late", 1},
    {"frames_predicted", "frames_predicted_total",
     "Frames coded as the change since a held picture", 1},
    {"frames_softened", "frames_softened_total",
     "Frames decoded at a lower resolution, to be in time", 1},
    {"frames_transcoded", "frames_transcoded_total",
     "Pictures encoded again for outputs and viewers", 1},
    {"frames_untranscoded", "frames_untranscoded_total",
     "Pictures left out of that for want of time", 1},
    {"frames_unrecorded", "frames_unrecorded_total",
     "Predicted frames that were not coded again for recordings", 1},
    {"references_refused", "references_refused_total", "References that the peer named wrongly", 1},
    {"reference_age", "reference_age_frames", "How far back the latest frame refers", 1},
    {"receiver_slow", "receiver_slow",
     "Whether the receiver cannot decode all that the link carries", 1},
    {"frames_undecodable", "frames_undecodable_total", "Frames that the decoder refused", 1},
};

static const struct metric of_outputs[] = {
    {"frames", "output_frames_total", "Frames written to an output", 1},
    {"frames_dropped", "output_frames_dropped_total", "Frames that an output lost", 1},
    {"failing", "output_failing", "Whether the latest write failed", 1},
};

static const struct metric of_data[] = {
    {"sent", "data_sent_total", "Datagrams sent on a data channel", 1},
    {"received", "data_received_total", "Datagrams received on a data channel", 1},
    {"expired", "data_expired_total", "Datagrams dropped for their age", 1},
    {"lost", "data_lost_total", "Datagrams, or parts of them, that never came", 1},
    {"unacknowledged", "data_unacknowledged_total", "Datagrams sent and never confirmed", 1},
    {"too_large", "data_too_large_total", "Datagrams dropped for their size", 1},
    {"too_fast", "data_too_fast_total", "Datagrams dropped for the channel's rate", 1},
    {"foreign", "data_foreign_total", "Datagrams dropped for the address that they came from", 1},
    {"undelivered", "data_undelivered_total", "Datagrams that came but could not be written", 1},
};

static const struct metric of_paths[] = {
    {"heard", "path_heard", "Whether the receiver reports on the path", 1},
    {"share", "path_share_ratio", "Share of the slices that a path takes", 1},
    {"rate_bps", "path_rate_bytes_per_second", "Rate sent or received on a path", 0.125},
    {"target_bps", "path_target_bytes_per_second", "Rate that a path may carry", 0.125},
    {"loss", "path_loss_ratio", "Share of a path's packets lost", 1},
    {"ser", "path_symbol_error_ratio", "Share of a path's bytes that arrive wrong", 1},
    {"round_trip_ms", "path_round_trip_seconds", "Round trip of a path", 1e-3},
    {"queue_ms", "path_queue_seconds", "Queueing delay on a path", 1e-3},
    {"extra_delay_ms", "path_extra_delay_seconds", "Delay beyond the quickest path in use", 1e-3},
    {"signal_dbm", "path_signal_dbm", "Signal of the reports that a card hears", 1},
    {"packets", "path_packets_total", "Packets sent or received on a path", 1},
    {"packets_lost", "path_packets_lost_total", "Packets lost on a path", 1},
    {"ecn_capable", "path_ecn_capable", "Whether a path's packets are sent as ECN-capable", 1},
    {"ecn_failed", "path_ecn_failed", "Whether a path has failed the validation of ECN", 1},
    {"packets_ect", "path_packets_ect_total", "Packets sent or received as ECN-capable", 1},
    {"packets_ce", "path_packets_ce_total", "Packets that a path marked as congested", 1},
    {"bytes", "path_bytes_total", "Bytes sent or received on a path", 1},
};

static const struct metric of_cards[] = {
    {"signal_dbm", "card_signal_dbm", "Signal at a receiving card", 1},
    {"packets", "card_packets_total", "Packets that a card has passed on", 1},
    {"packets_damaged", "card_packets_damaged_total",
     "Packets that a card heard with a bad checksum", 1},
};

static void write_head(struct evbuffer *out, const struct metric *metric)
{
    const char *name = metric->name;
    bool counter = !strcmp(name + MAX(strlen(name), 6) - 6, "_total");
    evbuffer_add_printf(out, "# HELP uepcast_%s %s.\n# TYPE uepcast_%s %s\n", name, metric->help,
                        name, counter ? "counter" : "gauge");
}

static void write_label(struct evbuffer *out, char before, const char *label, const char *value)
{
    evbuffer_add_printf(out, "%c%s=\"", before, label);
    for (const char *c = value ? value : ""; *c; c++)
        evbuffer_add_printf(out, "%s%c", strchr("\\\"\n", *c) ? "\\" : "", *c == '\n' ? 'n' : *c);
    evbuffer_add(out, "\"", 1);
}

static const char *text_of(const json_t *object, const char *field)
{
    return json_string_value(json_object_get(object, field));
}

/* `label` may be NULL. */
static void write_sample(struct evbuffer *out, const json_t *status, const struct metric *metric,
                         const char *label, const char *label_value, const json_t *value)
{
    evbuffer_add_printf(out, "uepcast_%s", metric->name);
    write_label(out, '{', "role", text_of(status, "role"));
    write_label(out, ',', "name", text_of(status, "name"));
    if (label)
        write_label(out, ',', label, label_value);
    evbuffer_add_printf(out, "} %.15g\n",
                        metric->scale * json_number_value(value) + json_is_true(value));
}

/* The members of an array in the status. Each has a label, named as its field is. */
static void write_members(struct evbuffer *out, const json_t *status, const char *array,
                          const char *label, const struct metric *metrics, size_t count)
{
    for (const struct metric *metric = metrics; metric < metrics + count; metric++) {
        const json_t *member;
        size_t i, written = 0;
        json_array_foreach (json_object_get(status, array), i, member) {
            const json_t *value = json_object_get(member, metric->field);
            if (!json_is_number(value) && !json_is_boolean(value))
                continue;
            if (!written++)
                write_head(out, metric);
            write_sample(out, status, metric, label, text_of(member, label), value);
        }
    }
}

void metrics_write(const json_t *status, struct evbuffer *out)
{
    static const struct metric state = {"state", "state", "1 for the state that the daemon is in",
                                        1},
                               refused = {"refused", "packets_refused_total", "Packets refused", 1};
    write_head(out, &state);
    write_sample(out, status, &state, "state", text_of(status, state.field), json_true());
    for (const struct metric *metric = plain; metric < plain + COUNT_OF(plain); metric++) {
        const json_t *value = json_object_get(status, metric->field);
        if (json_is_number(value) || json_is_boolean(value)) {
            write_head(out, metric);
            write_sample(out, status, metric, NULL, NULL, value);
        }
    }
    const char *reason;
    json_t *value;
    write_head(out, &refused);
    json_object_foreach (json_object_get(status, refused.field), reason, value)
        write_sample(out, status, &refused, "reason", reason, value);
    write_members(out, status, "outputs", "target", of_outputs, COUNT_OF(of_outputs));
    write_members(out, status, "paths", "path", of_paths, COUNT_OF(of_paths));
    write_members(out, status, "data", "channel", of_data, COUNT_OF(of_data));
    write_members(out, status, "cards", "card", of_cards, COUNT_OF(of_cards));
}
