/* The inside of the sender's core, shared by its parts. */
#pragma once

#include "sender/core/core.h"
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

/* What only H.264 needs: key frames, and latency for copied frames that do not fit the window. */
struct groups {
    bool wants_key;
    uint64_t key_number; /* the latest key frame that was ordered or came */
    int64_t key_ns;
    uint64_t dropped;      /* the interleaver's count, as last seen */
    int64_t stretch_ns[2]; /* the most needed in this spell and the one before */
    int64_t spell_ns;
};

struct sender {
    struct sender_config config;
    int64_t epoch_ns;
    bool ready;
    bool has_frame; /* the announcer's header names one that was really captured */
    struct rs_codec *rs;
    struct announcer announcer;
    struct budget budget;
    struct groups groups;
    struct audience audience;
    double heard_bps; /* the rate that reports last allowed; 0 if none has come */
    struct repair repair;
    bool idle; /* the pacer's last turn found nothing to send */
    struct interleaver interleaver;
    struct sender_stats stats;
    struct pacer pacer;
};

/* announce.c */
uint32_t sender_ticks(const struct sender *sender, int64_t time_ns);
void announce_start(struct sender *sender, int64_t now_ns);
void announce_hurry(struct sender *sender, int64_t now_ns, unsigned copies);
/* Ends the greeting, and tells receivers when the return path comes or goes. */
void announce_update(struct sender *sender, int64_t now_ns);
size_t announce_write(struct sender *sender, int64_t now_ns, struct packet_head *head,
                      uint8_t out[PACKET_MAX_BYTES]);
double announce_bps(const struct sender *sender);

/* steer.c */
void steer_update(struct sender *sender, int64_t now_ns);

/* budget.c */
struct uep_channel budget_channel(const struct sender *sender, int64_t now_ns);
/* Completes an order that has its number and capture time. Returns whether a frame fits. */
bool budget_order(struct sender *sender, int64_t now_ns, struct frame_order *order);
void budget_note_encoding(struct budget *budget, int64_t took_ns);

/* groups.c */
void groups_order(struct sender *sender, int64_t now_ns, struct frame_order *order);
void groups_submit(struct sender *sender, int64_t now_ns, struct protected_frame *frame);
void groups_hear(struct sender *sender, const struct report *report);
int64_t groups_latency_ns(const struct sender *sender);
