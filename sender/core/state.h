/* The state of the sender's core, and the functions by which its files call one another. The
 * public interface is core.h.
 *
 * A `struct listener` (receivers.h) is the sender's record of a receiver that reports to it. The
 * `struct bond` (bond.h) is all of the sender's network paths together, even if there is
 * only one. */
#pragma once

#include "sender/core/core.h"
#include "sender/core/latency.h"
#include "sender/core/smoothing.h"
#include "sender/governor/governor.h"
#include "sender/link/bond.h"
#include "sender/link/repair.h"
#include "sender/link/width.h"
#include "sender/scaling/mode.h"

/* How many times the stream header is repeated at short intervals after it has changed. */
#define ANNOUNCE_CHANGE_COPIES 5

/* The state of announce.c. */
struct announcer {
    struct stream_header header; /* what the next stream header will say */
    int64_t answering_until_ns;  /* until then, the header offers key frames on request */
};

/* The state of budget.c, whose opening comment explains the terms. */
struct budget {
    int64_t encode_ns;        /* a high estimate of the time from capture to submission */
    unsigned depth;           /* the interleaving depth of the previous frame */
    int64_t host_interval_ns; /* the shortest interval at which this host can encode frames */
    int64_t link_interval_ns; /* what the interval would be if only the link limited it */
    int64_t capture_ns;       /* when the latest frame was captured */
    int64_t period_ns;        /* the measured mean time between captured frames */
    double next_number;       /* the next frame to code is the one whose number is nearest this */
    /* The backlog that equal budgets at uneven gaps cause. It clears by itself, so frames are not
     * made smaller for it. */
    int64_t allowed_backlog_ns;
    double spare_bytes; /* what rounding to a grid left unused of the previous frame's budget */
    double copied_bps;  /* the mean bit rate of an input that is copied */
};

/* The state of burst.c. */
struct bursts {
    struct width width[WIRE_MAX_PATHS];
    /* Of the latest frame: its interval, and the longest time that the latency let it take. */
    int64_t interval_ns, window_ns;
};

/* The state of long_latency.c. */
struct long_latency {
    struct smoothing smoothing;
    int64_t free_delay_ns;  /* how much slower than the quickest a path may be at no cost */
    bool awaits_references; /* the previous frame could be predicted from a confirmed picture */
    bool had_repair; /* at the last report, frames had repair, and windows that outlast a silence */
};

/* The state of scaling.c. */
struct scaling {
    struct mode_chooser chooser;
    bool may_resize; /* the receivers that were last heard all enlarge smaller pictures */
    int64_t
        longest_send_ns; /* the most time that the latency lately let a frame spend on the link */
};

/* The state with which expected_channel.c notices large changes of the symbol error rate. */
struct channel_watch {
    double settled_ser;        /* the rate just after its last large change; 0 at first */
    int64_t unstable_until_ns; /* until then, another large change counts as more likely */
};

/* The state of key_frames.c. */
struct key_frames {
    bool wants_key;      /* a key frame is needed and has not been ordered yet */
    bool refreshes;      /* the latest submitted frame was coded with intra refresh */
    uint64_t key_number; /* the number of the latest key frame that was ordered or submitted */
    int64_t key_ns;      /* when the latest submitted key frame was captured */
    uint64_t dropped;    /* how many frames the sender had dropped at the previous order */
};

struct sender {
    struct sender_config config;
    int64_t epoch_ns; /* when the session began */
    bool ready;       /* the wait for a first report is over, so frames may be ordered */
    bool has_frame;   /* a frame has been captured, so the stream header's frame number is real */
    struct rs_codec *rs;
    struct announcer announcer;
    struct budget budget;
    struct bursts bursts;
    struct long_latency long_latency;
    struct governor governor;
    struct scaling scaling;
    struct channel_watch watch;
    struct key_frames keys;
    struct latency_stretch stretch;
    /* One more than the number of the latest frame that was ordered, and that was submitted. */
    uint64_t after_ordered, after_submitted;
    struct repair repair;
    bool idle; /* there was nothing to send when the best path's pacer last allowed a packet */
    struct interleaver interleaver;
    struct sender_stats stats;
    struct repair_quota side_quota; /* limits the time spent on correcting damaged side packets */
    unsigned side_guard;            /* the guard level of the side link's packets */
    struct bond bond;
};

/* Returns whether the stream goes to a single receiver that waits for a frame for as long as we
 * repair it. Receivers of release 1 do not. `listener` may be NULL, here and in the next two. */
static inline bool sender_receiver_waits(const struct sender *sender,
                                         const struct listener *listener)
{
    return listener && listener->report.elastic && !sender->config.multicast;
}

/* Returns whether the latency is elastic: the setting is a range, and the receiver moves its delay
 * within that range in order to show late frames. */
static inline bool sender_is_elastic(const struct sender *sender, const struct listener *listener)
{
    struct latency_range range = sender->config.tuning.latency;
    return sender_receiver_waits(sender, listener) && range.least_ns < range.most_ns;
}

/* Returns the time from a frame's capture until it is too late to be shown. This leaves out the
 * stretch that copied frames may add (latency.h). */
static inline int64_t sender_latency_ns(const struct sender *sender,
                                        const struct listener *listener)
{
    struct latency_range range = sender->config.tuning.latency;
    return sender_is_elastic(sender, listener) ? range.most_ns : latency_nominal_ns(range);
}

/* Returns the largest UDP payload: the setting, or less if a path drops packets of that size. */
static inline unsigned sender_packet_bytes(const struct sender *sender)
{
    return bond_packet_bytes(&sender->bond, sender->config.packet_bytes);
}

/* announce.c */

/* Converts a time to the session's RTP timestamp. */
uint32_t sender_ticks(const struct sender *sender, int64_t time_ns);
/* Fills in the first stream header from the configuration. */
void announce_start(struct sender *sender);
/* These send the next `copies` stream headers at short intervals: on one path, on all paths, or on
 * all paths with the first copy leaving at once. */
void announce_soon_on(struct path *path, int64_t now_ns, unsigned copies);
void announce_soon(struct sender *sender, int64_t now_ns, unsigned copies);
void announce_now(struct sender *sender, int64_t now_ns, unsigned copies);
/* Ends the wait for a first report when it is time, and updates those fields of the stream header
 * that depend on whether reports arrive. */
void announce_update(struct sender *sender, int64_t now_ns);
/* Writes a stream header for the path, schedules the next one, and returns the packet's size. */
size_t announce_write(struct sender *sender, struct path *path, int64_t now_ns,
                      struct packet_head *head, uint8_t out[PACKET_MAX_BYTES]);
/* Returns the rate that stream headers take away from the video. */
double announce_bps(const struct sender *sender);

/* side_traffic.c */

/* Passes a datagram from the receiver to the side link, or counts it as refused. */
void side_traffic_read(struct sender *sender, int64_t now_ns, unsigned path, const uint8_t *bytes,
                       size_t size);
/* Writes the side link's next packet and returns its size, or 0 if there is none. */
size_t side_traffic_write(struct sender *sender, int64_t now_ns, struct packet *packet,
                          uint8_t out[PACKET_MAX_BYTES]);
/* Returns when the side link next has a packet to send, or NEVER_NS. */
int64_t side_traffic_due_ns(const struct sender *sender);
/* Returns the rate that the side link takes away from the video. */
double side_traffic_bps(const struct sender *sender, int64_t now_ns);

/* target_rate.c */

/* Sets the rate of each path, and chooses which paths carry video. */
void target_rate_update(struct sender *sender, int64_t now_ns);

/* burst.c */

/* Returns whether the path's width comes from reports, and not from the settings. */
bool burst_is_measured(const struct sender *sender, const struct path *path, int64_t now_ns);
/* Sets each pacer's lead and peak rate. Returns how many times faster than the sending rate a frame
 * crosses the paths in use, which is at least 1. */
double burst_update(struct sender *sender, int64_t now_ns);

/* expected_channel.c */

/* Returns the loss and the symbol errors that the next frame is to be protected against. */
struct uep_channel expected_channel(const struct sender *sender, int64_t now_ns);
/* Returns the chance that the next frame meets far more symbol errors than `channel` has, and
 * records in `watch` whether their rate has just changed. */
double expected_change_chance(struct channel_watch *watch, int64_t now_ns,
                              const struct uep_channel *channel);

/* schedule.c */

/* Returns whether frames are repaired until they are whole, and not only until their deadline. */
bool schedule_is_persistent(const struct sender *sender, int64_t now_ns);
/* Chooses between repair and interleaving, and sets the order's times and its limits on the depth
 * of interleaving. Returns the send time: how long the frame's bytes may take at the sending rate.
 */
int64_t schedule_frame(struct sender *sender, int64_t now_ns, int64_t interval_ns,
                       struct frame_order *order);

/* budget.c */

/* Completes an order that has its number and capture time. Returns false to skip the frame. */
bool budget_order(struct sender *sender, int64_t now_ns, struct frame_order *order);
/* Measures the input's frame period. `periods` is this frame's number less that of the previous
 * one, or 0 for the first frame. */
void budget_note_capture(struct sender *sender, uint64_t periods, int64_t capture_ns);
/* Measures the bit rate of a copied input, from the plan of each of its frames. */
void budget_note_copy(struct sender *sender, const struct plan *plan);
/* Returns the least rate at which the video is usable. */
double budget_least_bps(const struct sender *sender);
/* Measures the encoding time. `took_ns` is the time from a frame's capture to its submission. */
void budget_note_encoding(struct budget *budget, int64_t took_ns);

/* long_latency.c */

/* Adapts a scheduled order to a long latency. Returns the frame's spare time in nanoseconds: how
 * long it may wait in the backlog at no cost. */
double long_latency_plan(struct sender *sender, int64_t now_ns, struct frame_order *order,
                         int64_t send_ns);
/* Returns the share of its send time that a frame with spare time may fill, which may exceed 1. */
double long_latency_share(struct sender *sender, int64_t now_ns, struct frame_order *order,
                          const struct smoothing_input *input);

/* scaling.c */

/* Chooses the size and frame rate, for an input with this period and a link that carries `bytes` of
 * source in each. The encoder takes `host_periods` for a frame. */
struct mode scaling_choose(struct sender *sender, int64_t now_ns, int64_t period_ns, double bytes,
                           double host_periods);
/* Learns about the scene from a frame that has been coded. */
void scaling_learn(struct sender *sender, const struct protected_frame *frame);

/* host_limits.c */

/* For a progressive frame of about `source_bytes`, decides whether it may be predicted and lowers
 * its resolution if the receiver asks for that. Returns the share of the frame's budget that both
 * hosts have the time to process. */
double host_limits_apply(struct sender *sender, int64_t now_ns, double source_bytes,
                         struct frame_order *order);
/* Returns how many presets faster than usual the encoder of a predictive codec should run. */
unsigned host_limits_speed_up(struct sender *sender, int64_t now_ns);

/* key_frames.c */

/* Adds to a budgeted order what a predictive codec needs, such as whether it is a key frame. */
void key_frames_order(struct sender *sender, int64_t now_ns, struct frame_order *order);
/* Records a submitted frame if it is a key frame, whether or not one was asked for. */
void key_frames_submit(struct sender *sender, const struct protected_frame *frame);
/* Records a report's request for a key frame. */
void key_frames_note_report(struct sender *sender, const struct report *report);
