/* The sender's protocol. It takes frames, reports and the time, and gives packets and the time at
 * which it must next be called. It opens no socket and reads no clock, so the simulator runs it
 * too. Only one thread may call it.
 *
 * For each captured frame, the caller asks sender_order() for an order, has a worker code and
 * protect the frame as that says, and passes the result to sender_submit(). sender_output() then
 * gives its packets, and sender_input() takes what the receiver sends back. */
#pragma once

#include "common/base/channel.h"
#include "common/side/side.h"
#include "common/wire/refusal.h"
#include "common/wire/stream_header.h"
#include "sender/core/latency.h"
#include "sender/link/congestion_tuning.h"
#include "sender/link/ecn.h"
#include "sender/link/path_config.h"
#include "sender/protect/order.h"

/* What may change while the session runs. */
struct sender_tuning {
    double bitrate_bps;
    struct latency_range latency;
    int64_t key_interval_ns; /* 0 lets the core choose */
    struct uep_policy policy;
    double min_fps;
    bool prefers_detail; /* keep the size, and give up frames first */
    bool fixed_rate, repair, predict;
    bool has_assume; /* the user has said what channel to plan for while no receiver reports */
    struct channel assume;
};

struct sender_config {
    struct sender_tuning tuning;
    struct session_keys keys;
    uint64_t started_s; /* when the session began, on the wall clock */
    /* The first packet counter, which is under 2^48, and the first timestamp. Both are random (RFC
     * 3550 section 5.1). */
    uint64_t first_counter;
    uint32_t first_ticks;
    unsigned packet_bytes;    /* the largest UDP payload */
    unsigned ip_header_bytes; /* what IP and UDP add on path 0, which exists from the start */
    bool salvage, multicast;
    enum rs_tier tier;
    const struct codec_traits *codec;
    bool copy; /* the input is already coded, so we can neither skip frames nor force key frames */
    struct video_format format;
    struct codec_header codec_header;
    bool no_video; /* the codec and format are placeholders until sender_set_video() */
    const struct congestion_tuning *congestion; /* NULL for the defaults */
    struct side *side; /* the side link, for sound and data; borrowed, and NULL for none */
};

struct sender_path_stats {
    bool heard, used, stalled;
    uint64_t packets, bytes;
    double rate_bps, share;
    struct uep_channel channel;
    int64_t round_trip_ns, queue_ns;
    enum path_fault fault;
    enum ecn_state ecn;
    uint64_t packets_ect, packets_ce; /* sent as ECN-capable; reported as marked, and believed */
};

struct sender_stats {
    uint64_t frames_sent;
    uint64_t frames_overload; /* skipped because this host cannot encode them all */
    uint64_t frames_dropped;  /* coded, but too late to be sent whole */
    uint64_t packets, bytes;  /* with IP and UDP headers */
    uint64_t repair_slices, key_frames;
    uint64_t frames_predicted, references_refused;
    int64_t latency_ns; /* the latency in force; an elastic one is as the receiver reports it */
    int64_t most_latency_ns; /* the most that the setting allows, plus `stretch_ns` */
    int64_t stretch_ns;      /* what copied frames need beyond the setting */
    unsigned packet_bytes;   /* the setting, or less if a path drops packets of that size */
    uint64_t reports, refused[REFUSAL_COUNT];
    const struct codec_traits *codec;
    unsigned receivers;
    bool not_chosen;            /* the receiver shows another sender */
    bool old_receiver;          /* the receiver is of release 1 */
    bool codec_unknown;         /* the receiver does not know our codec */
    bool receiver_slow;         /* the receiver cannot decode all that the link carries */
    double shed_share;          /* the share of the bytes given up so that this host keeps pace */
    struct uep_channel channel; /* what frames are planned for */
    double rate_bps;
    int64_t round_trip_ns, queue_ns, encode_ns;

    struct sender_path_stats path[WIRE_MAX_PATHS];

    /* The rest describes the latest frame. */
    int64_t span_ns;
    bool repairable;
    unsigned shrink, reduction, reference_age;
    double fps;
    struct plan plan;
    struct uep_outcome outcome;
    double luma_mse;
};

struct sender;

/* Returns 0, -ENOMEM or -ENOTSUP. */
int sender_new(struct sender **sender, const struct sender_config *config, int64_t now_ns);
void sender_free(struct sender *sender);

/* Changes the settings of a running session. */
void sender_retune(struct sender *sender, int64_t now_ns, const struct sender_tuning *tuning);

/* Adds, changes or disables a path. A path that is enabled again starts with no estimates. A
 * receiver of release 1 knows only path 0. */
void sender_set_path(struct sender *sender, int64_t now_ns, unsigned index,
                     const struct path_config *config);

/* Call this when the destination's name resolves to a multicast group, or no longer does. */
void sender_set_multicast(struct sender *sender, bool multicast);

/* Ends `no_video`, with the codec and format of `config`. */
void sender_set_video(struct sender *sender, int64_t now_ns, const struct sender_config *config);

void sender_set_has_sound(struct sender *sender, int64_t now_ns, bool has_sound);

/* Gives the side link an Opus packet whose first sample was taken at that time. */
void sender_add_sound(struct sender *sender, int64_t now_ns, int64_t capture_ns,
                      const uint8_t *bytes, size_t size);

/* Returns whether frames may be ordered. Until then the sender sends only stream headers, and waits
 * briefly for a receiver's challenge, so that the very first frame can be shown. */
bool sender_ready(const struct sender *sender);

/* Call this for each captured frame, with rising numbers. Fills in the order and returns true, or
 * returns false if the frame is to be skipped. */
bool sender_order(struct sender *sender, int64_t now_ns, uint64_t number, int64_t capture_ns,
                  struct frame_order *order);

/* Sets the shortest interval at which this host can encode frames. Frames are skipped evenly to
 * keep to it, and those that are sent get the bytes of the skipped ones. */
void sender_set_pace(struct sender *sender, int64_t pace_ns);

/* Sets how long the latest frame was delayed beyond what its capture time shows, at the input or in
 * an encoder. Both ends add it to the latency that they report. */
void sender_set_outside_delay(struct sender *sender, int64_t delay_ns);

/* Call this after the host was suspended for a time that the caller's clock has not counted. */
void sender_note_suspension(struct sender *sender, int64_t suspended_ns);

/* Returns how long after its capture a frame can still be shown: the latency, or the upper end of
 * its range if it is elastic. */
int64_t sender_frame_deadline_ns(const struct sender *sender, int64_t now_ns);

/* Takes ownership of a frame that a worker has finished. Frames may be submitted in
 * any sequence. */
void sender_submit(struct sender *sender, int64_t now_ns, struct protected_frame *frame);

/* Takes a datagram that came back by that path. */
void sender_input(struct sender *sender, int64_t now_ns, unsigned path, const uint8_t *bytes,
                  size_t size);

/* Writes the next packet, sets its path and returns its size; or returns 0 if none is due. Call it
 * until it returns 0, and again at sender_deadline_ns() or after any other call. */
size_t sender_output(struct sender *sender, int64_t now_ns, uint8_t out[PACKET_MAX_BYTES],
                     unsigned *path);
/* Returns the ECN codepoint with which to send the packet that has just been written for a path. */
enum ecn sender_output_ecn(const struct sender *sender, unsigned index);
int64_t sender_deadline_ns(const struct sender *sender);

/* Ends the stream. No more frames may be ordered, but those already ordered may be submitted. */
void sender_finish(struct sender *sender, int64_t now_ns);
/* Returns whether all submitted frames have left and the end has been announced. */
bool sender_finished(const struct sender *sender);

void sender_get_stats(const struct sender *sender, int64_t now_ns, struct sender_stats *stats);
