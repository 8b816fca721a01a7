#include "common/net/udp.h"

#include "common/base/util.h"
#include "common/host/clock.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/udp.h>
#include <net/if.h>
#include <stdalign.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

/* NTP slews the wall clock for smaller errors than this, and steps it for larger ones. */
#define LEAST_PAUSE_NS (128 * NS_PER_MS)
#define CONTROL_BYTES 160
#define MAX_CHARGE_BYTES 4608 /* of the buffer, that one datagram takes */

static int set_option(const struct udp *udp, int level, int name, int value)
{
    return setsockopt(udp->fd, level, name, &value, sizeof value);
}

int udp_open(struct udp *udp, int family, struct error *error)
{
    udp->family = family;
    udp->queued = 0;
    udp->fd = socket(family, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (udp->fd < 0)
        return error_set(error, -EIO, "cannot make a UDP socket: %s", strerror(errno));

    int granted = 0;
    set_option(udp, SOL_SOCKET, SO_RCVBUF, UDP_BUFFER_BYTES);
    getsockopt(udp->fd, SOL_SOCKET, SO_RCVBUF, &granted, &(socklen_t){sizeof granted});
    udp->buffer_bytes = granted / 2;
    set_option(udp, SOL_SOCKET, SO_TIMESTAMPNS, 1);
    set_option(udp, SOL_SOCKET, SO_RXQ_OVFL, 1);
    set_option(udp, IPPROTO_IP, IP_RECVTOS, 1); /* an IPv6 socket takes IPv4 packets too */
    /* A fragment lost is a packet lost, so a packet too large is an error to report. */
    set_option(udp, IPPROTO_IP, IP_MTU_DISCOVER, IP_PMTUDISC_DO);
    if (family == AF_INET6) {
        set_option(udp, IPPROTO_IPV6, IPV6_DONTFRAG, 1);
        set_option(udp, IPPROTO_IPV6, IPV6_V6ONLY, 0);
        set_option(udp, IPPROTO_IPV6, IPV6_RECVTCLASS, 1);
        set_option(udp, IPPROTO_UDP, UDP_NO_CHECK6_RX, 1);
    }
    return 0;
}

static int join_group(const struct udp *udp, const union address *group, const char *interface)
{
    struct group_req request = {.gr_interface = *interface ? if_nametoindex(interface) : 0};
    if (*interface && !request.gr_interface)
        return -1;
    if (!*interface && udp->family == AF_INET6)
        request.gr_interface = group->v6.sin6_scope_id;
    memcpy(&request.gr_group, group, address_size(group));
    return setsockopt(udp->fd, udp->family == AF_INET6 ? IPPROTO_IPV6 : IPPROTO_IP,
                      MCAST_JOIN_GROUP, &request, sizeof request);
}

int udp_listen(struct udp *udp, const union address *address, const char *interface,
               struct error *error)
{
    int status = udp_open(udp, address->any.sa_family, error);
    if (status < 0)
        return status;
    bool group = address_is_multicast(address);
    set_option(udp, SOL_SOCKET, SO_REUSEADDR, group);
    if (udp->family == AF_INET6)
        set_option(udp, IPPROTO_IPV6, IPV6_RECVPKTINFO, !group);
    else
        set_option(udp, IPPROTO_IP, IP_PKTINFO, !group);
    union address local = *address;
    if (udp->family == AF_INET6 && !local.v6.sin6_scope_id)
        local.v6.sin6_scope_id = if_nametoindex(interface);
    if (bind(udp->fd, &local.any, address_size(address)) == 0 &&
        (!group || join_group(udp, address, interface) == 0))
        return 0;

    char text[ADDRESS_TEXT_BYTES];
    int cause = errno;
    udp_close(udp);
    return error_set(error, cause ? -cause : -EIO, "cannot listen on %s: %s%s",
                     address_format(address, text), strerror(cause),
                     cause == EADDRINUSE      ? "; stop the other program or choose another port"
                     : cause == EADDRNOTAVAIL ? "; give an address of this host, or 0.0.0.0"
                     : cause == ENODEV || cause == EINVAL ? "; name an interface with --interface"
                                                          : "");
}

bool udp_listen_again(struct udp *udp, const union address *address, const char *interface)
{
    int old = udp->fd;
    bool renewed = udp_listen(udp, address, interface, NULL) == 0;
    if (renewed) {
        dup3(udp->fd, old, O_CLOEXEC);
        close(udp->fd);
        udp->kernel_drops = 0;
    }
    udp->fd = old;
    return renewed;
}

void udp_close(struct udp *udp)
{
    if (udp->fd >= 0)
        close(udp->fd);
    udp->fd = -1;
}

void udp_set_unchecked(struct udp *udp, bool unchecked)
{
    set_option(udp, SOL_SOCKET, SO_NO_CHECK, unchecked);
    if (udp->family == AF_INET6)
        set_option(udp, IPPROTO_UDP, UDP_NO_CHECK6_TX, unchecked);
}

struct batch {
    struct mmsghdr message[UDP_BATCH];
    struct iovec vector[UDP_BATCH];
    alignas(struct cmsghdr) uint8_t control[UDP_BATCH][CONTROL_BYTES];
};

static struct msghdr *describe(struct batch *batch, unsigned i, struct datagram *datagram,
                               size_t size, socklen_t peer_size)
{
    batch->vector[i] = (struct iovec){datagram->bytes, size};
    batch->message[i].msg_hdr = (struct msghdr){.msg_name = &datagram->peer,
                                                .msg_namelen = peer_size,
                                                .msg_iov = &batch->vector[i],
                                                .msg_iovlen = 1,
                                                .msg_control = batch->control[i],
                                                .msg_controllen = CONTROL_BYTES};
    return &batch->message[i].msg_hdr;
}

/* The kernel stamps packets with the wall clock. Only their age is used, and a step in that clock
 * can only make them look younger than they are, never older than `floor_ns`. Returns
 * whether the stamp lies before that floor. */
static bool read_control(struct udp *udp, struct msghdr *message, struct datagram *datagram,
                         int64_t wall_ns)
{
    bool before_floor = false;
    for (struct cmsghdr *c = CMSG_FIRSTHDR(message); c; c = CMSG_NXTHDR(message, c)) {
        union {
            struct timespec time;
            uint32_t drops;
            uint8_t tos;
            int traffic_class;
            struct in_pktinfo v4;
            struct in6_pktinfo v6;
        } data = {0};
        memcpy(&data, CMSG_DATA(c), MIN(c->cmsg_len - CMSG_LEN(0), sizeof data));
        if (c->cmsg_level == SOL_SOCKET && c->cmsg_type == SCM_TIMESTAMPNS) {
            int64_t age_ns = wall_ns - data.time.tv_sec * NS_PER_S - data.time.tv_nsec;
            before_floor = age_ns > datagram->arrival_ns - udp->floor_ns;
            datagram->arrival_ns -= age_ns > 0 && !before_floor ? age_ns : 0;
        } else if (c->cmsg_level == SOL_SOCKET && c->cmsg_type == SO_RXQ_OVFL) {
            datagram->dropped_before = udp->was_full ? data.drops - udp->kernel_drops : 0;
            udp->kernel_drops = data.drops;
            udp->dropped += datagram->dropped_before;
        } else if (c->cmsg_level == IPPROTO_IP && c->cmsg_type == IP_PKTINFO) {
            datagram->local.v4 = (struct sockaddr_in){AF_INET, .sin_addr = data.v4.ipi_spec_dst};
        } else if (c->cmsg_level == IPPROTO_IPV6 && c->cmsg_type == IPV6_PKTINFO) {
            datagram->local.v6 = (struct sockaddr_in6){AF_INET6, .sin6_addr = data.v6.ipi6_addr};
        } else if (c->cmsg_level == IPPROTO_IP && c->cmsg_type == IP_TOS) {
            datagram->ecn = data.tos & ECN_MASK;
        } else if (c->cmsg_level == IPPROTO_IPV6 && c->cmsg_type == IPV6_TCLASS) {
            datagram->ecn = data.traffic_class & ECN_MASK;
        }
    }
    return before_floor;
}

/* When the wall clock jumps ahead of the monotonic one, either it has been set or the host has been
 * paused. What has waited in the buffer through a pause would pass for fresh, so it is dropped. If
 * the clock was only set, that costs the few packets that were waiting at that moment. */
static void watch_for_pause(struct udp *udp, int64_t wall_lead_ns)
{
    udp->after_pause |= udp->wall_lead_ns && wall_lead_ns - udp->wall_lead_ns > LEAST_PAUSE_NS;
    udp->wall_lead_ns = wall_lead_ns;
}

unsigned udp_receive(struct udp *udp)
{
    struct batch batch;
    for (unsigned i = 0; i < UDP_BATCH; i++)
        describe(&batch, i, &udp->in[i], UDP_MAX_BYTES, sizeof(union address));
    int64_t before_ns = monotonic_ns();
    int count = recvmmsg(udp->fd, batch.message, UDP_BATCH, 0, NULL);

    /* In this order, so that an interruption between the two makes packets late, never early. */
    int64_t wall_ns = wall_clock_ns();
    int64_t now_ns = monotonic_ns();
    unsigned kept = 0;
    watch_for_pause(udp, wall_ns - now_ns);
    for (int i = 0; i < count; i++) {
        struct datagram *datagram = &udp->in[i];
        datagram->size = batch.message[i].msg_len;
        datagram->local.any.sa_family = AF_UNSPEC;
        datagram->arrival_ns = now_ns;
        datagram->dropped_before = 0;
        datagram->ecn = ECN_UNKNOWN;
        if (read_control(udp, &batch.message[i].msg_hdr, datagram, wall_ns) && udp->after_pause)
            continue;
        if (datagram != &udp->in[kept])
            udp->in[kept] = *datagram;
        kept++;
    }
    /* The kernel counts overflows and bad checksums as one, so only a long backlog tells them
     * apart. */
    if (count > 0) {
        udp->was_full =
            udp->backlog + (unsigned)count >= (unsigned)udp->buffer_bytes / MAX_CHARGE_BYTES;
        udp->backlog += (unsigned)count;
    }
    udp->backlog = count < UDP_BATCH ? 0 : udp->backlog;
    /* The buffer was emptied, so whatever comes next arrived after about now. */
    if (count < UDP_BATCH) {
        udp->floor_ns = before_ns - NS_PER_MS;
        udp->after_pause = false;
    }
    return kept;
}

struct datagram *udp_next(struct udp *udp)
{
    udp->out[udp->queued].local.any.sa_family = AF_UNSPEC;
    udp->out[udp->queued].ecn = ECN_NOT_ECT;
    return &udp->out[udp->queued];
}

void udp_queue(struct udp *udp)
{
    if (++udp->queued == UDP_BATCH)
        udp_flush(udp);
}

static void add_control(struct msghdr *message, int level, int type, const void *data, size_t size)
{
    struct cmsghdr *c = (void *)((uint8_t *)message->msg_control + message->msg_controllen);
    memset(c, 0, CMSG_SPACE(size));
    c->cmsg_len = CMSG_LEN(size);
    c->cmsg_level = level;
    c->cmsg_type = type;
    memcpy(CMSG_DATA(c), data, size);
    message->msg_controllen += CMSG_SPACE(size);
}

/* Sets the source address and the ECN codepoint. */
static void write_control(struct msghdr *message, const struct datagram *datagram)
{
    const union address *local = &datagram->local, *peer = &datagram->peer;
    struct in_pktinfo v4 = {.ipi_spec_dst = local->v4.sin_addr};
    struct in6_pktinfo v6 = {.ipi6_addr = local->v6.sin6_addr};
    message->msg_controllen = 0;
    if (local->any.sa_family == AF_INET6)
        add_control(message, IPPROTO_IPV6, IPV6_PKTINFO, &v6, sizeof v6);
    else if (local->any.sa_family == AF_INET)
        add_control(message, IPPROTO_IP, IP_PKTINFO, &v4, sizeof v4);

    int ecn = (int)datagram->ecn & ECN_MASK;
    /* An IPv6 socket sends to a mapped address as IPv4, and then heeds only IPv4's option. */
    bool six = peer->any.sa_family == AF_INET6 && !IN6_IS_ADDR_V4MAPPED(&peer->v6.sin6_addr);
    if (ecn != ECN_NOT_ECT)
        add_control(message, six ? IPPROTO_IPV6 : IPPROTO_IP, six ? IPV6_TCLASS : IP_TOS, &ecn,
                    sizeof ecn);
}

void udp_flush(struct udp *udp)
{
    struct batch batch;
    for (unsigned i = 0; i < udp->queued; i++) {
        struct datagram *datagram = &udp->out[i];
        write_control(describe(&batch, i, datagram, datagram->size, address_size(&datagram->peer)),
                      datagram);
    }
    for (unsigned done = 0; done < udp->queued;) {
        int sent = sendmmsg(udp->fd, batch.message + done, udp->queued - done, 0);
        if (sent <= 0) {
            udp->send_error = errno;
            udp->unsent++;
        }
        done += (unsigned)MAX(sent, 1);
    }
    udp->queued = 0;
}
