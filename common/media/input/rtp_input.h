/* RTP that comes with no description, as from FPV cameras and GStreamer. Its first packet tells
 * the codec. */
#pragma once

#include <libavformat/avformat.h>

/* Zero it to start. */
struct rtp_input {
    AVIOContext *socket, *packets;
    uint8_t first[1 << 16];
    int first_size; /* while it is still to be read */
    uint32_t source;
    unsigned type; /* of payload; others are passed over */
    char description[200];
    size_t described;
};

/* Waits for a packet at rtp://HOST:PORT, then does as avformat_open_input. */
int rtp_input_open(struct rtp_input *input, const char *url, AVFormatContext **context,
                   AVDictionary **settings);
/* After the context has been closed. */
void rtp_input_close(struct rtp_input *input);
