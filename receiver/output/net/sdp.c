#include "receiver/output/net/sdp.h"

#include <arpa/inet.h>
#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

void sdp_describe(const union address *to, const struct coded_frame *frame, char out[SDP_MAX_BYTES])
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
    frame->codec->describe(frame, SDP_PAYLOAD_TYPE, text);
    fprintf(text, "a=framerate:%.5g\r\n", (double)frame->format.fps_num / frame->format.fps_den);
    if (frame->with_sound)
        fprintf(text, "m=audio %u RTP/AVP %d\r\na=rtpmap:%d opus/48000/2\r\n",
                address_port(to) + SDP_SOUND_PORT_OFFSET, SDP_SOUND_PAYLOAD_TYPE,
                SDP_SOUND_PAYLOAD_TYPE);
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
