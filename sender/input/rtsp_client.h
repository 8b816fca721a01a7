/* An RTSP 1.0 client (RFC 2326) that plays one video of access units over TCP. FFmpeg's client does
 * not tell which packets have the RTP marker, so each frame would have to wait for the next one.
 * This client covers the usual camera, and FFmpeg's remains for all that it cannot play. Blocks;
 * one thread at a time. */
#pragma once

#include <libavformat/avio.h>

struct rtsp_client;

/* Connects and starts the video. Returns 0 or one of FFmpeg's errors. */
int rtsp_client_open(struct rtsp_client **client, const char *url,
                     const AVIOInterruptCB *interrupt);
/* Ends the session, and sets the pointer to NULL. */
void rtsp_client_close(struct rtsp_client **client);

/* Returns an SDP description of the video alone. It lasts as long as the client. */
const char *rtsp_client_description(const struct rtsp_client *client);

/* Gives the video's next RTP packet. Returns its size, AVERROR_EOF when the camera has ended the
 * stream, or another of FFmpeg's errors. */
int rtsp_client_read(struct rtsp_client *client, uint8_t *buffer, int room);
