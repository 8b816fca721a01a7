/* The inside of the sender's core, shared by its parts. */
#pragma once

#include "sender/core/core.h"
#include "sender/core/latency.h"
#include "sender/link/receivers.h"
#include "sender/link/repair.h"

#define ANNOUNCE_CHANGE_COPIES 5

/* When the stream header is repeated. */
struct announcer {
    struct stream_header header;
    int64_t due_ns, sent_ns;
    unsigned urgent; /* how many more go at the short interval */
    unsigned wire_bytes;
};

/* What sizes a frame and its window. */
struct budget {
    int64_t encode_ns;    /* a high estimate of capture to submission */
    int64_t least_lag_ns; /* behind the timetable, since the last order */
    unsigned depth;
    int64_t pace_ns;
    double due;        /* the number, with a fraction, of the next frame to send */
    int64_t uneven_ns; /* the lag that comes of equal frames at uneven gaps, and clears by itself */
    double spare_bytes; /* what the last grid left of its budget by rounding */
};

/* When a predictive codec needs a key frame. */
struct key_frames {
    bool wants_key;
    uint64_t key_number; /* the latest key frame that was ordered or came */
    int64_t key_ns;
    uint64_t dropped; /* the interleaver's count, as last seen */
};

struct sender {
    struct sender_config config;
    int64_t epoch_ns;
    bool ready;
    bool has_frame; /* the announcer's header names one that was really captured */
    struct rs_codec *rs;
    struct announcer announcer;
    struct budget budget;
    struct key_frames keys;
    struct latency latency;
    struct receivers receivers;
    double heard_bps; /* the rate that reports last allowed; 0 if none has come */
    struct repair repair;
    bool idle; /* the pacer's last turn found nothing to send */
    struct interleaver interleaver;
    struct sender_stats stats;
    struct pacer pacer;
};

static inline int64_t latency_in_force_ns(const struct sender *sender)
{
    return latency_with(&sender->latency, sender->config.tuning.latency_ns);
}

/* announce.c */
uint32_t sender_ticks(const struct sender *sender, int64_t time_ns);
void announce_start(struct sender *sender, int64_t now_ns);
void announce_hurry(struct sender *sender, int64_t now_ns, unsigned copies);
/* Ends the greeting, and tells receivers when the return path comes or goes. */
void announce_update(struct sender *sender, int64_t now_ns);
size_t announce_write(struct sender *sender, int64_t now_ns, struct packet_head *head,
                      uint8_t out[PACKET_MAX_BYTES]);
double announce_bps(const struct sender *sender);

/* target_rate.c */
void target_rate_update(struct sender *sender, int64_t now_ns);

/* budget.c */
struct uep_channel budget_channel(const struct sender *sender, int64_t now_ns);
/* Completes an order that has its number and capture time. Returns whether a frame fits. */
bool budget_order(struct sender *sender, int64_t now_ns, struct frame_order *order);
void budget_note_encoding(struct budget *budget, int64_t took_ns);

/* key_frames.c */
void key_frames_order(struct sender *sender, int64_t now_ns, struct frame_order *order);
void key_frames_submit(struct sender *sender, const struct protected_frame *frame);
void key_frames_hear(struct sender *sender, const struct report *report);
