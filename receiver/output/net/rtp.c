/* Plain RTP for players, in the codec's own payload format. The target is
 * rtp://HOST:PORT, with ?sdp=FILE to say where its description goes. */
#include "common/base/clock.h"
#include "common/daemon/log.h"
#include "common/wire/clock.h"
#include "receiver/output/net/sdp.h"
#include "receiver/output/sink.h"
#include "receiver/output/timeline.h"

#include <errno.h>
#include <libgen.h>
#include <limits.h>
#include <sodium.h>
#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>

#define SCHEME "rtp://"
#define SDP_QUERY "?sdp="
#define RTP_HEAD_BYTES 12
#define PAYLOAD_BYTES 1200
/* A frame at once would overflow a player's default socket buffer. */
#define BURST_PACKETS 32
#define BURST_GAP_NS (500 * NS_PER_US)

/* Players join unseen, and wait at most about this long for a key frame. */
#define JOIN_NS (2 * NS_PER_S)

struct target {
    char endpoint[sizeof(struct endpoint) + 4], sdp_path[PATH_MAX];
};

struct rtp {
    struct target target;
    union address to;
    const atomic_bool *closing;
    int fd, failure;
    uint16_t sequence;
    uint32_t ssrc, first_ticks, ticks;
    struct timeline timeline;
    char sdp[SDP_MAX_BYTES];
    struct log_limit limit;
};

static int parse_target(const char *text, struct target *target, struct error *error)
{
    const char *start = text + strlen(SCHEME), *query = strchrnul(start, '?');
    struct endpoint endpoint;
    snprintf(target->endpoint, sizeof target->endpoint, "%.*s", (int)(query - start), start);
    if (endpoint_parse(target->endpoint, &endpoint, NULL) < 0 ||
        (*query &&
         (strncmp(query, SDP_QUERY, strlen(SDP_QUERY)) != 0 || !query[strlen(SDP_QUERY)])))
        return error_set(error, -EINVAL,
                         "output \"%s\" is not rtp://HOST:PORT or rtp://HOST:PORT?sdp=FILE", text);
    if (*query)
        snprintf(target->sdp_path, sizeof target->sdp_path, "%s", query + strlen(SDP_QUERY));
    else
        snprintf(target->sdp_path, sizeof target->sdp_path, "uepcast-%s.sdp", endpoint.port);
    return 0;
}

int rtp_sink_check(const char *target, struct error *error)
{
    return parse_target(target, &(struct target){0}, error);
}

static int rtp_open(void **sink, const struct sink_options *options, struct error *error)
{
    struct target target, scratch;
    if (parse_target(options->target, &target, error) < 0)
        return -EINVAL;
    scratch = target;
    if (access(dirname(scratch.sdp_path), W_OK | X_OK) < 0)
        return error_set(error, -EIO,
                         "output \"%s\": cannot write %s: %s; choose a place with ?sdp=FILE",
                         options->target, target.sdp_path, strerror(errno));
    struct rtp *rtp = *sink = malloc(sizeof *rtp);
    if (!rtp)
        return error_set(error, -ENOMEM, "out of memory");
    *rtp = (struct rtp){.target = target,
                        .closing = options->closing,
                        .fd = -1,
                        .sequence = (uint16_t)randombytes_random(),
                        .ssrc = randombytes_random(),
                        .first_ticks = randombytes_random()};
    return 0;
}

static void rtp_close(void *sink)
{
    struct rtp *rtp = sink;
    if (rtp->fd >= 0)
        close(rtp->fd);
    free(rtp);
}

static void send_packet(void *context, bool last, const uint8_t *head, size_t head_bytes,
                        const uint8_t *bytes, size_t size)
{
    struct rtp *rtp = context;
    uint8_t packet[RTP_HEAD_BYTES + PAYLOAD_BYTES];
    struct writer writer = {packet, sizeof packet, false};
    write_be(&writer, 0x8000 | (unsigned)last << 7 | SDP_PAYLOAD_TYPE, 2);
    write_be(&writer, rtp->sequence++, 2);
    write_be(&writer, rtp->ticks, 4);
    write_be(&writer, rtp->ssrc, 4);
    write_bytes(&writer, head, head_bytes);
    write_bytes(&writer, bytes, size);
    if (sendto(rtp->fd, packet, (size_t)(writer.at - packet), MSG_DONTWAIT, &rtp->to.any,
               address_size(&rtp->to)) < 0)
        rtp->failure = -errno;
    if (rtp->sequence % BURST_PACKETS == 0)
        nanosleep(&(struct timespec){.tv_nsec = BURST_GAP_NS}, NULL);
}

static void renew_description(struct rtp *rtp, const struct received_frame *frame)
{
    char sdp[SDP_MAX_BYTES];
    sdp_describe(&rtp->to, &frame->coded, sdp);
    if (!strcmp(sdp, rtp->sdp))
        return;
    int status = sdp_save(rtp->target.sdp_path, sdp);
    if (status == 0 && !*rtp->sdp)
        log_info("players can open %s", rtp->target.sdp_path);
    if (status == 0)
        memcpy(rtp->sdp, sdp, sizeof sdp);
    else if (log_allowed(&rtp->limit, monotonic_ns()))
        log_warn("cannot write %s: %s", rtp->target.sdp_path, strerror(-status));
}

static int rtp_write(void *sink, const struct received_frame *frame)
{
    struct rtp *rtp = sink;
    /* A name is resolved here, where waiting costs only this output; but not once it is closing. */
    if (rtp->fd < 0 && address_resolve(rtp->target.endpoint, *rtp->closing, &rtp->to, NULL) < 0) {
        sleep(!*rtp->closing);
        return -EHOSTUNREACH;
    }
    if (rtp->fd < 0 && (rtp->fd = socket(rtp->to.any.sa_family, SOCK_DGRAM | SOCK_CLOEXEC, 0)) < 0)
        return -errno;
    if (frame->coded.key)
        renew_description(rtp, frame);
    int64_t time_ns = timeline_place(&rtp->timeline, frame) +
                      video_duration_ns(&frame->coded.format, frame->coded.shift);
    rtp->ticks = rtp->first_ticks + (uint32_t)ticks_from_ns(time_ns + NS_PER_US);
    rtp->failure = 0;
    frame->coded.codec->packetise(&frame->coded,
                                  &(struct rtp_payloads){PAYLOAD_BYTES, send_packet, rtp});
    return rtp->failure;
}

static bool rtp_wants_key(void *sink)
{
    const struct timeline *line = &((const struct rtp *)sink)->timeline;
    return line->latest_ns - line->key_ns >= JOIN_NS;
}

const struct sink_kind rtp_sink = {
    .open = rtp_open, .write = rtp_write, .close = rtp_close, .wants_key = rtp_wants_key};
