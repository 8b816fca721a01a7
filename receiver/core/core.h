/* The receiver's protocol. It takes packets and the time, and gives frames, reports and its next
 * deadline. It opens no socket and reads no clock. One thread calls it. It may hear several
 * senders, but "follows" only one, whose frames it gives out. */
#pragma once

#include "common/base/ecn.h"
#include "common/side/side.h"
#include "common/uep/model.h"
#include "common/wire/refusal.h"
#include "common/wire/report.h"
#include "common/wire/stream_header.h"
#include "receiver/core/frame.h"

/* The number of senders that are tracked at once. */
#define RECEIVER_SENDERS 4
/* A peer is one path of one sender. Peers are numbered below this, and the caller keeps an
 * address for each number. */
#define RECEIVER_PEERS (RECEIVER_SENDERS * WIRE_MAX_PATHS)
/* The most Wi-Fi cards that can deliver copies of the same packets. */
#define RECEIVER_CARDS 16

struct receiver_config {
    /* How many reports are sent under one identifier and its key; 0 for as many as is safe. */
    uint32_t reports_per_name;
    uint8_t key[WIRE_KEY_BYTES];
    uint8_t seed[WIRE_KEY_BYTES]; /* random, and new at every start */
    enum rs_tier tier;
    frame_syntax_lookup *syntax_of; /* finds the codec functions that the core calls */
    bool require_proof;             /* show no sender that has not answered our challenge */
    struct side *side;              /* borrowed; NULL for none */
};

enum receiver_state {
    RECEIVER_WAITING,  /* for a first sender */
    RECEIVER_UNPROVEN, /* a sender is heard, but it may be a recording */
    RECEIVER_RECEIVING,
    RECEIVER_SILENT, /* the sender is no longer heard */
    RECEIVER_ENDED,  /* the sender said that it had finished */
};

struct receiver_path_stats {
    int peer;         /* -1 if the path has never been heard */
    bool heard, used; /* it has lately brought any packet; it has lately brought slices */
    uint64_t packets, bytes, packets_lost;
    struct uep_channel channel;
    double arrival_bps;
    int64_t queue_ns;       /* its queueing delay */
    int64_t extra_delay_ns; /* its own delay minus that of the path that frames are timed by */
    uint64_t packets_ect,
        packets_ce; /* that arrived ECN-capable and unmarked; that arrived marked */
};

struct receiver_stats {
    enum receiver_state state;
    int peer;          /* the quickest path of the sender followed, or -1 */
    int other_sender;  /* a peer of another sender that is also sending, or -1 */
    uint64_t sessions; /* how many have been followed */
    uint64_t packets, bytes, salvaged, reports, refused[REFUSAL_COUNT];
    uint64_t frames_whole, frames_partial, frames_missing, pieces, pieces_planned;
    uint64_t frames_late; /* released after their time on the screen */
    uint64_t frames_predicted, references_refused;
    int64_t frozen_ns; /* spent in waits of over 200 ms for a new picture */

    /* Of the sender followed. */
    uint64_t packets_lost;
    struct uep_channel channel;
    double arrival_bps;
    int64_t queue_ns, jitter_ns, latency_ns;
    bool salvage, proven, elastic, no_video, has_sound;
    const struct codec_traits *codec;
    struct video_format format;
    unsigned shrink; /* of the pictures as they are sent */
    struct forecast forecast;
    struct plan plan; /* of the latest frame, and how many of its pieces came */
    unsigned opened;
    struct receiver_path_stats path[WIRE_MAX_PATHS];
};

struct receiver;

/* Returns 0, -ENOMEM or -ENOTSUP. */
int receiver_new(struct receiver **receiver, const struct receiver_config *config);
void receiver_free(struct receiver *receiver);

/* Takes a datagram, which it may change. Returns the peer whose reports should from now on go to
 * the datagram's source, or -1. */
int receiver_input(struct receiver *receiver, int64_t now_ns, uint8_t *bytes, size_t size);

/* The same, with the datagram's ECN codepoint, and where several cards may hear each packet. `card`
 * is below RECEIVER_CARDS. receiver_input counts as card 0, with an unknown codepoint. */
int receiver_input_from(struct receiver *receiver, int64_t now_ns, unsigned card, enum ecn ecn,
                        uint8_t *bytes, size_t size);

/* Records that this host dropped `count` datagrams just before the next one, so that they are
 * not counted as the link's loss. */
void receiver_note_drops(struct receiver *receiver, unsigned count);

/* Records that the host was suspended for `suspended_ns`, which the caller's clock did not
 * count. */
void receiver_note_suspension(struct receiver *receiver, int64_t suspended_ns);

/* Makes reports ask for a key frame until one comes, so that an output can start. */
void receiver_want_key(struct receiver *receiver);

/* Sets how long before its display time a frame must be released for decoding. With 0, the core
 * estimates that from the video format. */
void receiver_set_decode_ns(struct receiver *receiver, int64_t decode_ns);

/* Lets a sender scale its pictures down if it uses one of these codecs, given as a mask by their
 * numbers. None may until this is called. */
void receiver_set_enlarged_codecs(struct receiver *receiver, unsigned mask);

/* Sets what reports tell the sender about this host's decoder. */
void receiver_set_offer(struct receiver *receiver, struct decoding_offer offer);
/* A caller that has offered to hold reference pictures passes in the decoded picture of each
 * frame that is marked to be kept. The core takes its own counted reference to it. */
void receiver_hold(struct receiver *receiver, int64_t now_ns, const struct kept_picture *kept);

/* After input, and at receiver_deadline_ns, call receiver_frame until it returns false and then
 * receiver_report until it returns 0. Frames come first because a lost frame may make a report
 * due. receiver_report also gives the side link's messages, and sets the peer to send each to. */
bool receiver_frame(struct receiver *receiver, int64_t now_ns, struct received_frame *frame);
size_t receiver_report(struct receiver *receiver, int64_t now_ns, uint8_t out[REPORT_MAX_BYTES],
                       int *peer);
int64_t receiver_deadline_ns(const struct receiver *receiver);

/* Reads a datagram of the side link's sound channel. Returns false if it is malformed. */
bool receiver_sound(const struct receiver *receiver, int64_t now_ns,
                    const struct side_datagram *datagram, struct received_sound *sound);

/* Call it repeatedly when stopping. It gives the frames that are still waiting, up to the last
 * one that has a picture. */
bool receiver_flush(struct receiver *receiver, int64_t now_ns, struct received_frame *frame);

/* Whether reports to this peer are armoured, and so should go without a UDP checksum. */
bool receiver_peer_salvages(const struct receiver *receiver, int peer);

void receiver_get_stats(const struct receiver *receiver, int64_t now_ns,
                        struct receiver_stats *stats);
