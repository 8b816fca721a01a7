#include "sender/input/rtp_input.h"

#include "common/base/bytes.h"
#include "common/base/input_name.h"
#include "common/base/util.h"
#include "common/host/clock.h"
#include "common/media/custom_io.h"
#include "sender/input/recognise.h"

#define HEADER_BYTES 12
#define FIRST_VIDEO_TYPE 25 /* RFC 3551 section 6 */
#define FIRST_DYNAMIC_TYPE 96
/* A larger step of the sequence number is a restart (RFC 3550 appendix A.1). */
#define MAX_DROPOUT 3000
#define MAX_MISORDER 100
/* How long FFmpeg holds later packets back for one that is missing. */
#define REORDER_NS (100 * NS_PER_MS)
/* After so long a silence, a packet of another payload type is the camera's new stream. */
#define SILENCE_NS NS_PER_S

/* RTCP may share the port (RFC 5761 section 4). */
static bool is_rtp(const uint8_t *bytes, int size)
{
    return size > HEADER_BYTES && bytes[0] >> 6 == 2 && (bytes[1] < 192 || bytes[1] > 223);
}

static int listener_interrupted(void *opaque)
{
    const struct rtp_listener *listener = opaque;
    return listener->interrupt.callback && listener->interrupt.callback(listener->interrupt.opaque);
}

void rtp_listener_close(struct rtp_listener *listener)
{
    avio_closep(&listener->socket);
    listener->first_size = 0;
}

static bool is_wanted(const struct rtp_input *input, const uint8_t *packet, int size)
{
    if (!is_rtp(packet, size))
        return false;
    unsigned type = packet[1] & 0x7f;
    if (input->type && (input->from_file || monotonic_ns() - input->heard_ns < SILENCE_NS))
        return type == input->type;
    return type >= FIRST_VIDEO_TYPE;
}

static int receive(struct rtp_input *input, uint8_t *buffer, int room)
{
    AVIOContext *socket = input->listener->socket;
    /* An interrupted wait leaves these set. */
    socket->eof_reached = socket->error = 0;
    int size;
    do
        size = avio_read_partial(socket, buffer, room);
    while (size >= 0 && !is_wanted(input, buffer, size));
    input->listener->expectant = size == AVERROR_EXIT;
    return size;
}

static int sequence_step(const struct rtp_input *input, const uint8_t *packet)
{
    return (int16_t)(load_be(packet + 2, 2) - input->sequence);
}

static bool is_restart(const struct rtp_input *input, const uint8_t *packet)
{
    int step = sequence_step(input, packet);
    return load_be(packet + 8, 4) != input->source || (packet[1] & 0x7fu) != input->type ||
           step > MAX_DROPOUT || step < -MAX_MISORDER;
}

/* FFmpeg unpacks a packet at once unless it is holding some back, which it may be for a while after
 * any packet out of sequence. Only outside those times is it known which packet a marker is on. */
static void follow(struct rtp_input *input, const uint8_t *packet, int64_t asked_ns)
{
    if (input->disordered)
        input->ordered_from_ns = asked_ns + 2 * REORDER_NS;
    int step = input->has_packet ? sequence_step(input, packet) : 1;
    if (step > 0)
        input->sequence = (uint16_t)load_be(packet + 2, 2);
    input->disordered = step != 1;
    input->marked = packet[1] & 0x80 && !input->disordered && asked_ns >= input->ordered_from_ns;
    input->has_packet = true;
    input->has_frames |= load_be(packet + 4, 4) != input->first_timestamp;
    input->heard_ns = monotonic_ns();
}

static int read_packet(void *opaque, uint8_t *buffer, int room)
{
    struct rtp_input *input = opaque;
    struct rtp_listener *listener = input->listener;
    int64_t asked_ns = monotonic_ns();
    input->marked = false;
    if (input->has_packet && listener->first_size)
        return AVERROR(ECONNRESET);
    int size = listener->first_size
                   ? MIN(listener->first_size, room)
                   : receive(input, buffer, MIN(room, (int)sizeof listener->first));
    if (size < 0)
        return size;
    if (listener->first_size) {
        memcpy(buffer, listener->first, (size_t)size);
        listener->first_size = 0;
    } else if (is_restart(input, buffer)) {
        /* FFmpeg would drop the new stream's packets as old ones, so the input must start again.
         * Two cameras that send to one port seem to restart at once, and get no such haste. */
        memcpy(listener->first, buffer, (size_t)size);
        listener->first_size = size;
        listener->expectant = input->has_frames;
        return AVERROR(ECONNRESET);
    }
    follow(input, buffer, asked_ns);
    return size;
}

static int read_description(void *opaque, uint8_t *buffer, int room)
{
    struct rtp_input *input = opaque;
    size_t size = MIN(strlen(input->description + input->described), (size_t)room);
    memcpy(buffer, input->description + input->described, size);
    input->described += size;
    return size ? (int)size : AVERROR_EOF;
}

static void describe(struct rtp_input *input)
{
    const uint8_t *packet = input->listener->first;
    struct reader payload = {packet, (size_t)input->listener->first_size, false};
    read_bytes(&payload, HEADER_BYTES + 4 * (packet[0] & 15u));
    if (packet[0] & 0x10)
        read_bytes(&payload, 4 * (read_be(&payload, 4) & 0xffff));
    unsigned type = input->type = packet[1] & 0x7f;
    char map[80] = "";
    if (type >= FIRST_DYNAMIC_TYPE)
        snprintf(map, sizeof map, "a=rtpmap:%u %s/90000\n", type,
                 codec_guess_rtp_name((unsigned)read_be(&payload, 2)));
    snprintf(input->description, sizeof input->description,
             "v=0\nc=IN IP4 127.0.0.1\nm=video 0 RTP/AVP %u\n%s", type, map);
}

/* Reads an SDP file, and takes the address and the payload type from it. Returns false if it has
 * other media too, or filters its sources. */
static bool read_file(struct rtp_input *input, const char *path)
{
    FILE *file = fopen(path, "re");
    if (!file)
        return false;
    char *text = input->description, host[256];
    size_t size = fread(text, 1, sizeof input->description - 1, file);
    fclose(file);
    text[size] = '\0';
    const char *media = strstr(text, "\nm="), *connection = NULL;
    /* The video's own address comes after the session's, and overrides it. */
    for (const char *at = text; (at = strstr(at, "\nc=")); at++)
        connection = at;
    char port[6], type[4];
    if (size == sizeof input->description - 1 || !media || !connection ||
        strstr(media + 1, "\nm=") || strstr(text, "\na=source-filter") ||
        sscanf(media, " m=video %5[0-9] RTP/%*s %3[0-9]", port, type) != 2 ||
        sscanf(connection, " c=IN IP%*1[46] %255[^/ \r\n]", host) != 1)
        return false;
    input->type = (unsigned)strtoul(type, NULL, 10);
    snprintf(input->url, sizeof input->url, strchr(host, ':') ? "udp://[%s]:%s" : "udp://%s:%s",
             host, port);
    return input->from_file = true;
}

bool rtp_input_takes(struct rtp_input *input, const char *name)
{
    if (strncmp(name, "rtp://", strlen("rtp://")) != 0)
        return input_is_sdp(name) && read_file(input, name);
    snprintf(input->url, sizeof input->url, "udp%s", name + strlen("rtp"));
    return true;
}

static int listen_at(struct rtp_listener *listener, const struct rtp_input *input,
                     AVDictionary **settings)
{
    if (listener->socket && !strcmp(listener->url, input->url))
        return 0;
    rtp_listener_close(listener);
    memcpy(listener->url, input->url, sizeof listener->url);
    char host[256];
    av_url_split(NULL, 0, NULL, 0, host, sizeof host, NULL, NULL, 0, input->url);
    av_dict_set(settings, "fifo_size", "0", 0);
    /* SDP files often name the loopback address whatever the camera sends to. */
    if (!input->from_file && (!strncmp(host, "127.", 4) || !strcmp(host, "::1")))
        av_dict_set(settings, "localaddr", host, 0);
    return avio_open2(&listener->socket, input->url, AVIO_FLAG_READ,
                      &(AVIOInterruptCB){listener_interrupted, listener}, settings);
}

/* Has FFmpeg read the description, and then the packets that `read` gives. */
static int open_unpacker(struct rtp_input *input, int (*read)(void *, uint8_t *, int),
                         AVFormatContext **context, AVDictionary **settings)
{
    AVIOContext *text = custom_io_new(input, read_description, false);
    /* One that can be written to hands over whole packets. FFmpeg's reports go nowhere. */
    input->packets = custom_io_new(input, read, true);
    (*context)->pb = text;
    av_dict_set(settings, "sdp_flags", "custom_io", 0);
    int status = !text || !input->packets
                     ? AVERROR(ENOMEM)
                     : avformat_open_input(context, "", av_find_input_format("sdp"), settings);
    if (*context) {
        (*context)->pb = input->packets;
        (*context)->flags |= AVFMT_FLAG_CUSTOM_IO;
    }
    custom_io_free(&text);
    return status;
}

int rtp_input_open(struct rtp_input *input, struct rtp_listener *kept, AVFormatContext **context,
                   AVDictionary **settings)
{
    struct rtp_listener *listener = input->listener = kept ? kept : &input->own_listener;
    listener->interrupt = (*context)->interrupt_callback;
    listener->expectant = false;
    int status = listen_at(listener, input, settings);
    if (status < 0)
        return status;
    if (!is_wanted(input, listener->first, listener->first_size)) {
        listener->first_size = 0;
        if ((status = receive(input, listener->first, sizeof listener->first)) < 0)
            return status;
        listener->first_size = status;
    }
    input->first_timestamp = (uint32_t)load_be(listener->first + 4, 4);
    input->source = (uint32_t)load_be(listener->first + 8, 4);
    if (!input->from_file)
        describe(input);

    (*context)->max_delay = REORDER_NS / 1000;
    return open_unpacker(input, read_packet, context, settings);
}

/* TCP keeps the packets in order, so FFmpeg holds none back, and every marker is known. */
static int read_rtsp_packet(void *opaque, uint8_t *buffer, int room)
{
    struct rtp_input *input = opaque;
    int size = rtsp_client_read(input->rtsp, buffer, room);
    input->marked = is_rtp(buffer, size) && buffer[1] & 0x80;
    return size;
}

int rtp_input_open_rtsp(struct rtp_input *input, AVFormatContext **context, AVDictionary **settings)
{
    snprintf(input->description, sizeof input->description, "%s",
             rtsp_client_description(input->rtsp));
    (*context)->max_delay = 0;
    return open_unpacker(input, read_rtsp_packet, context, settings);
}

void rtp_input_close(struct rtp_input *input)
{
    custom_io_free(&input->packets);
    rtsp_client_close(&input->rtsp);
    if (!input->listener)
        return;
    input->listener->interrupt = (AVIOInterruptCB){0};
    /* A packet that FFmpeg could not be opened for would fail again. */
    if (!input->has_packet)
        input->listener->first_size = 0;
    rtp_listener_close(&input->own_listener);
}
