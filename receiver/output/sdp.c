#include "receiver/output/sdp.h"

#include "common/codec/h26x/nal.h"

#include <arpa/inet.h>
#include <errno.h>
#include <limits.h>
#include <sodium.h>
#include <stdio.h>
#include <unistd.h>

#define MAX_SET_BYTES 512

/* RFC 5371 section 6 */
static void describe_jpeg2000(FILE *out, const struct video_format *format)
{
    static const char *const sampling[] = {"GRAYSCALE", "YCbCr-4:2:0", "YCbCr-4:2:2",
                                           "YCbCr-4:4:4"};
    fprintf(out, "a=rtpmap:%d jpeg2000/90000\r\na=fmtp:%d sampling=%s;width=%u;height=%u\r\n",
            SDP_PAYLOAD_TYPE, SDP_PAYLOAD_TYPE, sampling[format->chroma], format->width,
            format->height);
}

/* RFC 6184 section 8.1 */
static void describe_h264(FILE *out, const struct received_frame *frame)
{
    fprintf(out, "a=rtpmap:%d H264/90000\r\na=fmtp:%d packetization-mode=1", SDP_PAYLOAD_TYPE,
            SDP_PAYLOAD_TYPE);
    struct reader reader = {frame->bytes, nal_head_bytes(frame->bytes, frame->size), false};
    unsigned sets = 0;
    for (struct nal nal; sets < 4 && nal_next(&reader, &nal);) {
        char text[sodium_base64_ENCODED_LEN(MAX_SET_BYTES, sodium_base64_VARIANT_ORIGINAL)];
        if (nal.size > MAX_SET_BYTES ||
            !((nal.type == NAL_SPS && nal.size > 3) || (nal.type == NAL_PPS && sets)))
            continue;
        if (!sets)
            fprintf(out, ";profile-level-id=%06x;sprop-parameter-sets=",
                    (unsigned)load_be(nal.bytes + 1, 3));
        fprintf(out, "%s%s", sets++ ? "," : "",
                sodium_bin2base64(text, sizeof text, nal.bytes, nal.size,
                                  sodium_base64_VARIANT_ORIGINAL));
    }
    fprintf(out, "\r\n");
}

void sdp_describe(const union address *to, const struct received_frame *frame,
                  char out[SDP_MAX_BYTES])
{
    char host[INET6_ADDRSTRLEN];
    bool six = to->any.sa_family == AF_INET6;
    inet_ntop(to->any.sa_family, six ? (const void *)&to->v6.sin6_addr : &to->v4.sin_addr, host,
              sizeof host);
    *out = '\0';
    FILE *text = fmemopen(out, SDP_MAX_BYTES, "w");
    if (!text)
        return;
    fprintf(text,
            "v=0\r\no=- 0 0 IN IP4 127.0.0.1\r\ns=uepcast\r\nc=IN IP%c %s%s\r\nt=0 0\r\n"
            "m=video %u RTP/AVP %d\r\n",
            six ? '6' : '4', host, !six && address_is_multicast(to) ? "/1" : "", address_port(to),
            SDP_PAYLOAD_TYPE);
    if (frame->codec == CODEC_H264)
        describe_h264(text, frame);
    else
        describe_jpeg2000(text, &frame->format);
    fprintf(text, "a=framerate:%.5g\r\n", (double)frame->format.fps_num / frame->format.fps_den);
    fclose(text);
}

int sdp_save(const char *path, const char *text)
{
    char draft[PATH_MAX];
    snprintf(draft, sizeof draft, "%s.part", path);
    FILE *file = fopen(draft, "we");
    if (!file)
        return -errno;
    fputs(text, file);
    if (fclose(file) == 0 && rename(draft, path) == 0)
        return 0;
    int cause = errno;
    unlink(draft);
    return -cause;
}
