#include "sender/daemon/uplink.h"

#include "common/base/clock.h"
#include "common/base/util.h"

#include <errno.h>
#include <net/if.h>
#include <string.h>

#define UNANSWERED_NS (2 * NS_PER_S)
#define ANSWERED_NS (30 * NS_PER_S)
#define LOOKING_NS (10 * NS_PER_MS)
#define TICK_NS (500 * NS_PER_MS)

static int aim_multicast(const struct uplink *uplink, struct error *error)
{
    const char *name = uplink->settings->interface;
    int index = *name ? (int)if_nametoindex(name) : 0, hops = (int)uplink->settings->ttl;
    if (*name && !index)
        return error_set(error, -ENODEV, "interface \"%s\" does not exist", name);
    struct ip_mreqn request = {.imr_ifindex = index};
    if (uplink->udp.family == AF_INET6) {
        setsockopt(uplink->udp.fd, IPPROTO_IPV6, IPV6_MULTICAST_IF, &index, sizeof index);
        setsockopt(uplink->udp.fd, IPPROTO_IPV6, IPV6_MULTICAST_HOPS, &hops, sizeof hops);
    } else {
        setsockopt(uplink->udp.fd, IPPROTO_IP, IP_MULTICAST_IF, &request, sizeof request);
        setsockopt(uplink->udp.fd, IPPROTO_IP, IP_MULTICAST_TTL, &hops, sizeof hops);
    }
    return 0;
}

static void close_socket(struct uplink *uplink)
{
    if (uplink->readable)
        event_free(uplink->readable);
    uplink->readable = NULL;
    udp_close(&uplink->udp);
}

static int aim(struct uplink *uplink, const union address *to, struct error *error)
{
    if (uplink->udp.fd < 0 || uplink->udp.family != to->any.sa_family) {
        close_socket(uplink);
        int status = udp_open(&uplink->udp, to->any.sa_family, error);
        if (status < 0)
            return status;
        udp_set_unchecked(&uplink->udp, uplink->settings->salvage);
        uplink->readable = event_new(uplink->loop->base, uplink->udp.fd, EV_READ | EV_PERSIST,
                                     uplink->on_readable, uplink->context);
        if (!uplink->readable || event_add(uplink->readable, NULL) < 0)
            return error_set(error, -ENOMEM, "out of memory");
    }
    uplink->to = *to;
    return address_is_multicast(to) ? aim_multicast(uplink, error) : 0;
}

/* Stays with an address that answers. Otherwise a name's addresses are tried in turn, IPv4 first.
 */
static union address choose_address(const struct uplink *uplink, const struct addrinfo *found)
{
    union address all[16] = {0};
    size_t count = 0, next = 0;
    for (int six = 0; six < 2; six++) {
        for (const struct addrinfo *a = found; a && count < COUNT_OF(all); a = a->ai_next) {
            if (a->ai_family != (six ? AF_INET6 : AF_INET))
                continue;
            memcpy(&all[count], a->ai_addr, a->ai_addrlen);
            /* On a one-way link nothing ever answers, so only a failure to send moves on. */
            if (address_equal(&all[count], &uplink->to))
                next = count + (!uplink->answered && uplink->unreachable);
            count++;
        }
    }
    return all[next < count ? next : 0];
}

static void on_resolved(struct uplink *uplink, int result, const struct addrinfo *found)
{
    struct error error = {""};
    if (result == 0) {
        char text[ADDRESS_TEXT_BYTES];
        union address to = choose_address(uplink, found);
        uplink->unreachable = false;
        if (!address_equal(&to, &uplink->to) && aim(uplink, &to, &error) == 0 &&
            log_allowed(&uplink->move_limit, monotonic_ns()))
            log_info("%s is %s", uplink->endpoint.host, address_format(&to, text));
    } else {
        error_format(&error, "cannot resolve %s: %s", uplink->endpoint.host, gai_strerror(result));
    }
    if (*error.text && log_allowed(&uplink->dns_limit, monotonic_ns()))
        log_warn("%s; trying again", error.text);
}

static void on_timer(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    struct uplink *uplink = context;
    int64_t now_ns = monotonic_ns();
    const struct addrinfo *found;
    int result;
    if (uplink->lookup && lookup_result(uplink->lookup, &result, &found)) {
        on_resolved(uplink, result, found);
        lookup_free(uplink->lookup);
        uplink->lookup = NULL;
    }
    if (*uplink->endpoint.host && !uplink->lookup &&
        (!uplink->resolved_ns ||
         now_ns - uplink->resolved_ns >= (uplink->answered ? ANSWERED_NS : UNANSWERED_NS))) {
        uplink->resolved_ns = now_ns;
        uplink->lookup = lookup_start(&uplink->endpoint);
    }
    /* An interface that is made again, as when a radio is plugged in, has another index. */
    if (address_is_multicast(&uplink->to))
        aim_multicast(uplink, NULL);
    loop_set_timer(uplink->timer, now_ns + (uplink->lookup ? LOOKING_NS : TICK_NS));
}

int uplink_open(struct uplink *uplink, struct loop *loop, const struct settings *settings,
                event_callback_fn on_readable, void *context, struct error *error)
{
    uplink->udp.fd = -1;
    uplink->settings = settings;
    uplink->loop = loop;
    uplink->on_readable = on_readable;
    uplink->context = context;
    if (!(uplink->timer = loop_event(loop, -1, 0, on_timer, uplink)))
        return error_set(error, -ENOMEM, "out of memory");
    loop_set_timer(uplink->timer, 0);
    union address to;
    return address_resolve(settings->to, true, &to, NULL) == 0
               ? aim(uplink, &to, error)
               : endpoint_parse(settings->to, &uplink->endpoint, error);
}

void uplink_close(struct uplink *uplink)
{
    if (!uplink->loop)
        return;
    close_socket(uplink);
    lookup_free(uplink->lookup);
}

unsigned uplink_header_bytes(const struct uplink *uplink)
{
    return *uplink->endpoint.host ? 48 : address_header_bytes(&uplink->to);
}

void uplink_queue(struct uplink *uplink, struct datagram *datagram)
{
    datagram->peer = uplink->to;
    if (uplink->udp.fd >= 0)
        udp_queue(&uplink->udp);
}

void uplink_flush(struct uplink *uplink, int64_t now_ns)
{
    udp_flush(&uplink->udp);
    int cause = uplink->udp.send_error;
    uplink->udp.send_error = 0;
    uplink->unreachable |= cause && cause != EAGAIN && cause != EMSGSIZE;
    if (!cause || !log_allowed(&uplink->send_limit, now_ns))
        return;
    char text[ADDRESS_TEXT_BYTES];
    if (cause == EMSGSIZE)
        log_error(
            "packets of %u bytes do not fit the path to %s; set packet-size to its MTU less %u",
            uplink->settings->packet_bytes, address_format(&uplink->to, text),
            address_header_bytes(&uplink->to));
    else
        log_warn("cannot send to %s: %s; carrying on", address_format(&uplink->to, text),
                 cause == EAGAIN ? "the interface is not keeping up" : strerror(cause));
}
