#include "common/media/input/rtp_input.h"

#include "common/base/bytes.h"
#include "common/base/util.h"
#include "common/codec/recognise.h"
#include "common/media/input/custom_io.h"

#define HEADER_BYTES 12
#define FIRST_VIDEO_TYPE 25 /* RFC 3551 section 6 */
#define FIRST_DYNAMIC_TYPE 96

/* RTCP may share the port (RFC 5761 section 4). */
static bool is_rtp(const uint8_t *bytes, int size)
{
    return size > HEADER_BYTES && bytes[0] >> 6 == 2 && (bytes[1] < 192 || bytes[1] > 223);
}

static int receive(struct rtp_input *input, uint8_t *buffer, int room)
{
    int size;
    do
        size = avio_read_partial(input->socket, buffer, room);
    while (size >= 0 &&
           (!is_rtp(buffer, size) || (input->type ? (buffer[1] & 0x7fu) != input->type
                                                  : (buffer[1] & 0x7f) < FIRST_VIDEO_TYPE)));
    return size;
}

static int read_packet(void *opaque, uint8_t *buffer, int room)
{
    struct rtp_input *input = opaque;
    int size = input->first_size ? MIN(input->first_size, room) : receive(input, buffer, room);
    if (input->first_size && size > 0)
        memcpy(buffer, input->first, (size_t)size);
    input->first_size = 0;
    /* FFmpeg would drop a restarted camera's packets as old ones. */
    return size > 0 && load_be(buffer + 8, 4) != input->source ? AVERROR(ECONNRESET) : size;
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
    const uint8_t *packet = input->first;
    struct reader payload = {packet, (size_t)input->first_size, false};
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
    input->source = (uint32_t)load_be(packet + 8, 4);
}

int rtp_input_open(struct rtp_input *input, const char *url, AVFormatContext **context,
                   AVDictionary **settings)
{
    char host[256], udp[1100];
    av_url_split(NULL, 0, NULL, 0, host, sizeof host, NULL, NULL, 0, url);
    snprintf(udp, sizeof udp, "udp%s", url + strlen("rtp"));
    av_dict_set(settings, "fifo_size", "0", 0);
    if (!strncmp(host, "127.", 4) || !strcmp(host, "::1"))
        av_dict_set(settings, "localaddr", host, 0);
    int status =
        avio_open2(&input->socket, udp, AVIO_FLAG_READ, &(*context)->interrupt_callback, settings);
    if (status < 0 || (status = receive(input, input->first, sizeof input->first)) < 0)
        return status;
    input->first_size = status;
    describe(input);

    AVIOContext *text = custom_io_new(input, read_description, false);
    /* One that can be written to hands over whole packets. FFmpeg's reports go nowhere. */
    input->packets = custom_io_new(input, read_packet, true);
    (*context)->pb = text;
    av_dict_set(settings, "sdp_flags", "custom_io", 0);
    status = !text || !input->packets
                 ? AVERROR(ENOMEM)
                 : avformat_open_input(context, "", av_find_input_format("sdp"), settings);
    if (*context) {
        (*context)->pb = input->packets;
        (*context)->flags |= AVFMT_FLAG_CUSTOM_IO;
    }
    custom_io_free(&text);
    return status;
}

void rtp_input_close(struct rtp_input *input)
{
    custom_io_free(&input->packets);
    avio_closep(&input->socket);
}
