/* The coded frames of an input's video, each with its time. docs/media.md has the rules. Blocks;
 * one thread. */
#pragma once

#include "sender/input/feed.h"
#include "sender/input/picture_order.h"
#include "sender/input/timing.h"

struct demux {
    struct port port;
    struct feed feed;

    /* Of the video. */
    AVCodecParameters *parameters;
    AVRational time_base, aspect, frame_rate;
    unsigned orientation;
    bool stamped; /* its timestamps are its own, and not FFmpeg's count of frames */
    int64_t period_ns, longest_pause_ns;

    /* Of the frame read last, in the order of decoding. */
    int64_t turn_ns;
    int64_t screen_ns; /* on the same line; NO_STAMP if the input does not say */
    bool follows_skip; /* a backlog was dropped just before it */

    uint64_t timed; /* the position in the feed up to which frames have their times */
    struct stamp_line line;
    int64_t screen_offset_ns,
        latest_stamp_ns;     /* from times on screen to the line; the latest one */
    bool anchored, shuffled; /* the offset is set; the input's decoding times do not rise */
    struct picture_order order;
    struct stream_pace pace;
    int64_t held_ns; /* the longest hold since demux_pace was last called */
    int64_t jump_ns; /* the latest jump of a live input's timestamps */
};

/* Returns 0, or a negative errno with a message. Call demux_close in either case. */
int demux_open(struct demux *demux, const struct input_options *options, struct error *error);
void demux_close(struct demux *demux);

/* Returns 0, -ENODATA at an end that is for good, or another negative errno with a message. */
int demux_read(struct demux *demux, AVPacket *packet, struct error *error);

/* Back to the first frame; the line of time goes on. Returns as demux_read. */
int demux_rewind(struct demux *demux, struct error *error);

/* One of the input's timestamps in nanoseconds, or NO_STAMP if it is missing or not to be used. */
int64_t demux_stamp_ns(const struct demux *demux, int64_t stamp);

/* Fills in all but the time and the place, for a frame that was read at that turn. */
void demux_pace(struct demux *demux, int64_t turn_ns, struct frame_time *time);
