/* Messages and interleaved packets share one connection. Both are taken from one buffer. */
#include "sender/input/rtsp_client.h"

#include "common/base/bytes.h"
#include "common/base/util.h"
#include "common/host/clock.h"
#include "sender/input/rtsp_auth.h"

#include <libavformat/avformat.h>
#include <libavutil/avstring.h>

#define DEFAULT_PORT 554
#define URL_BYTES 2048
#define LINE_BYTES 4096
#define BODY_BYTES 16384
/* An interleaved packet follows a dollar sign, its channel and its length (section 10.12). */
#define FRAMING_BYTES 4
#define BUFFER_BYTES (2 * (FRAMING_BYTES + UINT16_MAX))
/* A session ends after this long without a request, unless the server says otherwise. */
#define DEFAULT_TIMEOUT_S 60
#define MAX_TIMEOUT_S 3600
#define STATUS_OK 200
#define STATUS_UNAUTHORIZED 401
#define RTCP_BYE 203

struct rtsp_client {
    AVIOContext *socket;
    uint8_t buffer[BUFFER_BYTES];
    size_t start, end; /* of the bytes in it that have yet to be taken */

    struct rtsp_auth auth;
    char url[URL_BYTES]; /* of the presentation, without the login */
    char session[RTSP_FIELD_BYTES];
    unsigned sequence, channel; /* the video's RTCP has the next channel */
    bool takes_get_parameter;
    int64_t timeout_ns, renewal_ns; /* the session's lifetime, and when it is next renewed */

    /* Of the latest message. The status is 0 if that was a request. */
    int status;
    char base[URL_BYTES], body[BODY_BYTES];
    char description[BODY_BYTES + 64];
};

/* Waits until the buffer holds that many bytes, which must be at most half of its size. */
static int need(struct rtsp_client *client, size_t size)
{
    while (client->end - client->start < size) {
        memmove(client->buffer, client->buffer + client->start, client->end - client->start);
        client->end -= client->start;
        client->start = 0;
        int got = avio_read_partial(client->socket, client->buffer + client->end,
                                    (int)(BUFFER_BYTES - client->end));
        if (got <= 0)
            return got < 0 ? got : AVERROR_EOF;
        client->end += (size_t)got;
    }
    return 0;
}

static int read_line(struct rtsp_client *client, char line[LINE_BYTES])
{
    for (size_t size = 0; size < LINE_BYTES;) {
        int status = need(client, 1);
        if (status < 0)
            return status;
        char letter = (char)client->buffer[client->start++];
        if (letter == '\n') {
            line[size] = '\0';
            return 0;
        }
        if (letter != '\r')
            line[size++] = letter;
    }
    return AVERROR_INVALIDDATA;
}

/* Returns the line's value if it is the header of that name, which includes the colon. */
static const char *value_of(const char *line, const char *name)
{
    const char *value;
    return av_stristart(line, name, &value) ? value + strspn(value, " \t") : NULL;
}

static void take_header(struct rtsp_client *client, const char *line, size_t *body_bytes)
{
    const char *value, *part;
    if ((value = value_of(line, "Content-Length:"))) {
        *body_bytes = strtoul(value, NULL, 10);
    } else if ((value = value_of(line, "Content-Base:"))) {
        av_strlcpy(client->base, value, sizeof client->base);
    } else if ((value = value_of(line, "WWW-Authenticate:"))) {
        rtsp_auth_challenge(&client->auth, value);
    } else if ((value = value_of(line, "Public:"))) {
        client->takes_get_parameter = strstr(value, "GET_PARAMETER");
    } else if ((value = value_of(line, "Transport:"))) {
        /* A server that answers with another transport would send nothing on this connection. */
        if ((part = av_stristr(value, "interleaved=")))
            client->channel = (unsigned)strtoul(part + strlen("interleaved="), NULL, 10);
        if (!av_stristart(value, "RTP/AVP/TCP", NULL))
            client->status = 0;
    } else if ((value = value_of(line, "Session:")) && !*client->session) {
        snprintf(client->session, sizeof client->session, "%.*s", (int)strcspn(value, "; "), value);
        part = av_stristr(value, "timeout=");
        long seconds = part ? strtol(part + strlen("timeout="), NULL, 10) : 0;
        client->timeout_ns =
            (seconds > 0 ? MIN(seconds, MAX_TIMEOUT_S) : DEFAULT_TIMEOUT_S) * NS_PER_S;
    }
}

static int read_message(struct rtsp_client *client)
{
    char line[LINE_BYTES];
    const char *code;
    size_t body_bytes = 0;
    int status = read_line(client, line);
    if (status < 0)
        return status;
    client->status = av_strstart(line, "RTSP/1.0 ", &code) ? (int)strtol(code, NULL, 10) : 0;
    while (*line && (status = read_line(client, line)) == 0)
        take_header(client, line, &body_bytes);
    if (status == 0)
        status = body_bytes < BODY_BYTES ? need(client, body_bytes) : AVERROR_INVALIDDATA;
    if (status < 0)
        return status;
    memcpy(client->body, client->buffer + client->start, body_bytes);
    client->body[body_bytes] = '\0';
    client->start += body_bytes;
    return 0;
}

/* Reads a message, and returns 0 with `*packet` NULL; or a packet, and returns its size. The packet
 * is lent with its framing until the next read. */
static int read_next(struct rtsp_client *client, const uint8_t **packet)
{
    *packet = NULL;
    int status = need(client, 1);
    if (status < 0)
        return status;
    if (client->buffer[client->start] != '$')
        return read_message(client);
    if ((status = need(client, FRAMING_BYTES)) < 0)
        return status;
    size_t size = load_be(client->buffer + client->start + 2, 2);
    if ((status = need(client, FRAMING_BYTES + size)) < 0)
        return status;
    *packet = client->buffer + client->start;
    client->start += FRAMING_BYTES + size;
    return (int)size;
}

static int send_request(struct rtsp_client *client, const char *method, const char *url,
                        const char *headers)
{
    AVBPrint request;
    av_bprint_init(&request, 0, AV_BPRINT_SIZE_UNLIMITED);
    av_bprintf(&request, "%s %s RTSP/1.0\r\nCSeq: %u\r\nUser-Agent: uepcast\r\n%s", method, url,
               ++client->sequence, headers);
    if (*client->session)
        av_bprintf(&request, "Session: %s\r\n", client->session);
    rtsp_auth_write(&client->auth, method, url, &request);
    av_bprintf(&request, "\r\n");
    avio_write(client->socket, (const uint8_t *)request.str, (int)strlen(request.str));
    avio_flush(client->socket);
    av_bprint_finalize(&request, NULL);
    client->renewal_ns = monotonic_ns() + client->timeout_ns / 2;
    return client->socket->error;
}

/* Sends a request and awaits its answer. If that asks for a login, the request is repeated once. */
static int ask(struct rtsp_client *client, const char *method, const char *url, const char *headers)
{
    for (unsigned tries = *client->auth.user ? 2 : 1; tries > 0; tries--) {
        int status = send_request(client, method, url, headers);
        const uint8_t *packet = NULL;
        while (status >= 0 && (status = read_next(client, &packet)) >= 0 && packet)
            continue;
        if (status < 0)
            return status;
        if (client->status != STATUS_UNAUTHORIZED)
            return client->status == STATUS_OK ? 0 : AVERROR_INVALIDDATA;
    }
    return AVERROR_HTTP_UNAUTHORIZED;
}

/* Gives the URL that the a=control attribute of a part of a description names (appendix C.1.1). */
static void find_control(const char *part, const char *base, char url[URL_BYTES])
{
    const char *control = strstr(part, "\na=control:");
    control = control ? control + strlen("\na=control:") : "*";
    int size = (int)strcspn(control, "\r\n");
    bool is_base = *control == '*', absolute = av_stristart(control, "rtsp://", NULL);
    av_strlcpy(url, absolute ? "" : base, URL_BYTES);
    if (!is_base)
        av_strlcatf(url, URL_BYTES, "%s%.*s", *url && url[strlen(url) - 1] != '/' ? "/" : "", size,
                    control);
}

/* Takes the first video of the description in `body`, and gives the URL by which to set it up. */
static int choose_video(struct rtsp_client *client, char video_url[URL_BYTES])
{
    char *video = strstr(client->body, "\nm=video ");
    if (!video)
        return AVERROR_STREAM_NOT_FOUND;
    char *next = strstr(video + 1, "\nm=");
    if (next)
        *next = '\0';
    if (!av_stristr(video, " H264/90000") && !av_stristr(video, " H265/90000"))
        return AVERROR_STREAM_NOT_FOUND;
    snprintf(client->description, sizeof client->description, "v=0\nc=IN IP4 127.0.0.1%s\n", video);
    find_control(video, client->base, video_url);
    /* What comes before the first medium describes the presentation. */
    *strstr(client->body, "\nm=") = '\0';
    find_control(client->body, client->base, client->url);
    return 0;
}

static int connect_to(struct rtsp_client *client, const char *url, const AVIOInterruptCB *interrupt)
{
    char login[2 * RTSP_FIELD_BYTES], host[RTSP_FIELD_BYTES], path[URL_BYTES / 2];
    char address[RTSP_FIELD_BYTES + 16], tcp_url[sizeof address + 32];
    int port;
    av_url_split(NULL, 0, login, sizeof login, host, sizeof host, &port, path, sizeof path, url);
    rtsp_auth_set_login(&client->auth, login);
    snprintf(address, sizeof address, strchr(host, ':') ? "[%s]:%d" : "%s:%d", host,
             port < 0 ? DEFAULT_PORT : port);
    snprintf(client->url, sizeof client->url, "rtsp://%s%s", address, path);
    memcpy(client->base, client->url, sizeof client->base);
    snprintf(tcp_url, sizeof tcp_url, "tcp://%s", address);
    return avio_open2(&client->socket, tcp_url, AVIO_FLAG_READ_WRITE, interrupt, NULL);
}

int rtsp_client_open(struct rtsp_client **client, const char *url, const AVIOInterruptCB *interrupt)
{
    struct rtsp_client *made = *client = calloc(1, sizeof *made);
    if (!made)
        return AVERROR(ENOMEM);
    char video_url[URL_BYTES];
    made->timeout_ns = DEFAULT_TIMEOUT_S * NS_PER_S;
    int status = connect_to(made, url, interrupt);
    if (status < 0 || (status = ask(made, "OPTIONS", made->url, "")) < 0 ||
        (status = ask(made, "DESCRIBE", made->url, "Accept: application/sdp\r\n")) < 0 ||
        (status = choose_video(made, video_url)) < 0 ||
        (status = ask(made, "SETUP", video_url,
                      "Transport: RTP/AVP/TCP;unicast;interleaved=0-1\r\n")) < 0 ||
        (status = ask(made, "PLAY", made->url, "Range: npt=0.000-\r\n")) < 0)
        rtsp_client_close(client);
    return status;
}

void rtsp_client_close(struct rtsp_client **client)
{
    if (!*client)
        return;
    if (*(*client)->session)
        send_request(*client, "TEARDOWN", (*client)->url, "");
    avio_closep(&(*client)->socket);
    free(*client);
    *client = NULL;
}

const char *rtsp_client_description(const struct rtsp_client *client)
{
    return client->description;
}

/* Returns whether a compound RTCP packet has a BYE among its parts (RFC 3550 section 6.6). */
static bool says_goodbye(const uint8_t *bytes, size_t size)
{
    for (size_t at = 0; at + 4 <= size; at += 4 * (load_be(bytes + at + 2, 2) + 1))
        if (bytes[at + 1] == RTCP_BYE)
            return true;
    return false;
}

int rtsp_client_read(struct rtsp_client *client, uint8_t *buffer, int room)
{
    for (;;) {
        const char *renewal = client->takes_get_parameter ? "GET_PARAMETER" : "OPTIONS";
        const uint8_t *packet = NULL;
        int size = monotonic_ns() >= client->renewal_ns
                       ? send_request(client, renewal, client->url, "")
                       : 0;
        if (size < 0 || (size = read_next(client, &packet)) < 0)
            return size;
        /* The server's nonce has expired, so the renewal is soon repeated with its new one. */
        if (!packet && client->status == STATUS_UNAUTHORIZED)
            client->renewal_ns = MIN(client->renewal_ns, monotonic_ns() + NS_PER_S);
        if (!packet)
            continue;
        if (packet[1] == client->channel + 1 && says_goodbye(packet + FRAMING_BYTES, (size_t)size))
            return AVERROR_EOF;
        if (packet[1] == client->channel && size > 0 && size <= room) {
            memcpy(buffer, packet + FRAMING_BYTES, (size_t)size);
            return size;
        }
    }
}
