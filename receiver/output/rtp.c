/* Plain RTP for players: JPEG 2000 by RFC 5371, and H.264 by RFC 6184. The target is
 * rtp://HOST:PORT, with ?sdp=FILE to say where its description goes. */
#include "common/codec/h26x/nal.h"
#include "common/codec/jpeg2000/codestream.h"
#include "common/daemon/log.h"
#include "common/wire/clock.h"
#include "receiver/output/sdp.h"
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

#define J2K_HEAD_BYTES 8
#define J2K_TILE_PART_HEAD_BYTES 14
#define J2K_WHOLE_MAIN_HEADER 0x31 /* MHF 3, and T: the tile number does not apply */
#define J2K_NO_PRIORITY 255
#define FRAGMENT_A 28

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

static void send_packet(struct rtp *rtp, bool last, const uint8_t *head, size_t head_bytes,
                        const uint8_t *bytes, size_t size)
{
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

/* The main header, the tile-part header and the tile's data each start a packet. */
static void send_jpeg2000(struct rtp *rtp, const struct received_frame *frame)
{
    struct reader reader = {frame->bytes + 2, frame->size - 2, false}, body;
    size_t main_bytes;
    unsigned marker;
    do {
        main_bytes = frame->size - reader.left;
        marker = j2k_next_segment(&reader, &body);
    } while (marker && marker != J2K_SOT);

    for (size_t offset = 0, size; offset < frame->size; offset += size) {
        size = !offset ? main_bytes : offset == main_bytes ? J2K_TILE_PART_HEAD_BYTES : frame->size;
        size = MIN(MIN(size, frame->size - offset), PAYLOAD_BYTES - J2K_HEAD_BYTES);
        /* Coded data may hold ff4f, and a depayloader takes that at a packet's start for SOC. */
        if (offset > main_bytes && offset + size + 1 < frame->size &&
            load_be(frame->bytes + offset + size, 2) == J2K_SOC)
            size--;
        uint8_t head[J2K_HEAD_BYTES] = {offset ? 0 : J2K_WHOLE_MAIN_HEADER, J2K_NO_PRIORITY};
        store_be(head + 5, offset, 3);
        send_packet(rtp, offset + size == frame->size, head, sizeof head, frame->bytes + offset,
                    size);
    }
}

static void send_nal(struct rtp *rtp, const struct nal *nal, bool last)
{
    if (nal->size <= PAYLOAD_BYTES) {
        send_packet(rtp, last, NULL, 0, nal->bytes, nal->size);
        return;
    }
    for (size_t offset = 1, size; offset < nal->size; offset += size) {
        size = MIN(nal->size - offset, PAYLOAD_BYTES - 2);
        bool end = offset + size == nal->size;
        uint8_t head[] = {(nal->bytes[0] & 0xe0) | FRAGMENT_A,
                          (uint8_t)((offset == 1) << 7 | end << 6 | nal->type)};
        send_packet(rtp, last && end, head, sizeof head, nal->bytes + offset, size);
    }
}

static void send_h264(struct rtp *rtp, const struct received_frame *frame)
{
    struct reader reader = {frame->bytes, frame->size, false};
    struct nal nal, next;
    for (bool more = nal_next(&reader, &next); more;) {
        nal = next;
        more = nal_next(&reader, &next);
        send_nal(rtp, &nal, !more);
    }
}

static void renew_description(struct rtp *rtp, const struct received_frame *frame)
{
    char sdp[SDP_MAX_BYTES];
    sdp_describe(&rtp->to, frame, sdp);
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
    if (frame->key)
        renew_description(rtp, frame);
    int64_t time_ns =
        timeline_place(&rtp->timeline, frame) + video_duration_ns(&frame->format, frame->shift);
    rtp->ticks = rtp->first_ticks + (uint32_t)ticks_from_ns(time_ns + NS_PER_US);
    rtp->failure = 0;
    (frame->codec == CODEC_H264 ? send_h264 : send_jpeg2000)(rtp, frame);
    return rtp->failure;
}

const struct sink_kind rtp_sink = {0, rtp_open, NULL, rtp_write, rtp_close};
