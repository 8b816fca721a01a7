/* RTP that is sent to one port of this host, as from FPV cameras and GStreamer, or that an RTSP
 * camera sends over its connection. We read the packets and FFmpeg unpacks them, because FFmpeg
 * would tell us neither of markers nor of a camera's restart. Blocks; one thread at a time. */
#pragma once

#include "sender/input/rtsp_client.h"

#include <libavformat/avformat.h>
#include <stdbool.h>

#define RTP_URL_BYTES 1100

/* The open port. It may outlive the inputs that read it, so that what a camera sends while its
 * input is opened again is not lost: some send their parameter sets only once. Zero it to start. */
struct rtp_listener {
    AVIOContext *socket;
    char url[RTP_URL_BYTES];
    AVIOInterruptCB interrupt; /* of the input that reads */
    uint8_t first[1 << 16];    /* a stream's first packet */
    int first_size;            /* while it is still to be read */
    /* The last input ended because its camera fell silent or restarted. The next one should be
     * opened at once, before the socket's buffer fills. */
    bool expectant;
};

void rtp_listener_close(struct rtp_listener *listener);

/* Zero it to start. */
struct rtp_input {
    struct rtp_listener *listener, own_listener;
    struct rtsp_client *rtsp; /* gives the packets in place of a listener; or NULL */
    AVIOContext *packets;
    char url[RTP_URL_BYTES];
    bool from_file;
    char description[16384];
    size_t described;
    unsigned type; /* of payload; others are passed over */

    uint32_t source, first_timestamp;
    uint16_t sequence; /* the highest so far */
    bool has_packet, has_frames;
    bool disordered; /* the latest packet was not the next in sequence */
    int64_t heard_ns, ordered_from_ns;
    bool marked; /* the packet that FFmpeg gave last is known to have the marker bit */
};

/* Whether rtp_input_open takes this name: an rtp:// URL, or an SDP file that describes nothing but
 * one video. Call it first. */
bool rtp_input_takes(struct rtp_input *input, const char *name);

/* Waits for a packet, then does as avformat_open_input. Without an SDP file, that packet tells the
 * codec. `kept` is a listener that outlives the input, or NULL. */
int rtp_input_open(struct rtp_input *input, struct rtp_listener *kept, AVFormatContext **context,
                   AVDictionary **settings);
/* Does the same for the camera that `input->rtsp` has started. */
int rtp_input_open_rtsp(struct rtp_input *input, AVFormatContext **context,
                        AVDictionary **settings);
/* After the context has been closed. */
void rtp_input_close(struct rtp_input *input);
