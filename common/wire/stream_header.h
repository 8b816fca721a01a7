/* The repeated header: all that a receiver needs to join a stream, in a packet of its own. */
#pragma once

#include "common/frame/coded_frame.h"
#include "common/wire/packet.h"

#define STREAM_MAX_PADDED 512 /* bytes; every IP path carries a datagram of this size */
#define STREAM_MAX_ECHOES 4
#define STREAM_MAX_LATENCY_MS 10000
#define STREAM_FRAME_BITS 40

/* What the sender's latest plan amounts to, for a receiver's status. Zero where it is not known. */
struct forecast {
    double s, code_rate, psnr_db;
};

struct stream_header {
    uint64_t started_s;  /* the sender's wall clock when the session began */
    uint32_t latency_ms; /* where there is a range, the one for receivers that know of none */
    uint32_t least_latency_ms, most_latency_ms; /* both 0 unless the latency is elastic */
    uint16_t outside_ms;                        /* what frames are delayed beyond the latency */
    uint16_t padded_bytes; /* it is written with at least this size, at most STREAM_MAX_PADDED */
    uint64_t frame;        /* a recent frame's number ... */
    uint32_t frame_ticks;  /* ... and when it was captured */
    bool ended;            /* `frame` is then the first that will never come */
    bool interactive;      /* the sender answers challenges, so a receiver insists on the answer */
    bool follows_flight;   /* it wants missing packets listed, and reports while none arrive */
    bool persistent;       /* it repairs each frame until it is whole, or a later plan closes it */
    bool answers_keys;     /* it sends a key frame on request */
    bool no_video;         /* yet; the format is a stand-in, and changes when this is cleared */
    bool has_sound;
    uint8_t returning; /* a mask of the paths by which it hears reports; 0 if it does not say */
    const struct codec_traits *codec;
    struct video_format format;
    struct codec_header codec_header;
    struct forecast forecast;
    unsigned echoes;
    uint64_t echo[STREAM_MAX_ECHOES]; /* the identifiers of receivers that asked for proof */
};

/* Returns the size written to `out`: the packet before any armour. The keys are its path's. */
size_t stream_header_write(const struct stream_header *header, const struct packet_head *head,
                           const struct session_keys *keys, uint8_t out[PACKET_MAX_BYTES]);

/* How many of the eight fixed bytes of a stream header this packet has. */
#define STREAM_HEADER_FIXED_BYTES 8
unsigned stream_header_likeness(const uint8_t *bytes, size_t size);

/* Derives the session's keys, authenticates and reads; `head` gets the whole counter. Returns 0,
 * -EACCES if `shared` does not open it, -EPROTONOSUPPORT, or -EBADMSG, also for values beyond the
 * limits. A codec that this release does not know is no error. The caller must have the codec
 * check `codec_header`. */
int stream_header_read(const uint8_t *bytes, size_t size, const uint8_t shared[WIRE_KEY_BYTES],
                       struct session_keys *keys, struct packet_head *head,
                       struct stream_header *header);
