#include "sender/daemon/uplink.h"

#include "sender/daemon/call_server.h"

#include "common/host/clock.h"
#include "common/net/remote.h"
#include "common/net/wifi_frame.h"

#include <errno.h>
#include <math.h>
#include <net/if.h>
#include <stdlib.h>
#include <string.h>

#define TICK_NS (500 * NS_PER_MS)

struct uplink {
    unsigned index;
    struct path_spec spec;
    struct daemon *daemon;
    const struct settings *settings;
    struct uplink_hooks hooks;
    struct event *readable, *timer;

    struct card *card;        /* of PATH_WIFI; the others have the socket */
    struct remote remote;     /* of PATH_UDP */
    struct call_server calls; /* of PATH_LISTEN */
    struct udp udp;
    unsigned interface_index; /* that the socket is bound to */
    struct error said;        /* why there is no socket */
    struct log_limit send_limit;
};

static const union address *destination(const struct uplink *uplink)
{
    return uplink->spec.kind == PATH_LISTEN ? &uplink->calls.remote : &uplink->remote.address;
}

static void on_readable(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    struct uplink *uplink = context;
    struct datagram *in = uplink->udp.in;
    unsigned count = uplink->card ? 0 : udp_receive(&uplink->udp);
    while (uplink->card && count < UDP_BATCH &&
           card_receive(uplink->card, &in[count], &(bool){false}))
        count++;

    uint64_t admissions = uplink->calls.gate.admissions;
    for (; count--; in++) {
        if (uplink->spec.kind == PATH_LISTEN && call_resembles(in->bytes, in->size))
            call_server_take(&uplink->calls, &uplink->udp, uplink->daemon->key, in);
        else
            uplink->hooks.report(uplink->hooks.context, uplink->index, in);
    }
    uplink_flush(uplink, monotonic_ns());
    uplink->hooks.settle(uplink->hooks.context, admissions != uplink->calls.gate.admissions);
}

static int aim_multicast(const struct uplink *uplink, struct error *error)
{
    const char *name =
        *uplink->spec.interface ? uplink->spec.interface : uplink->settings->interface;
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

static int watch_socket(struct uplink *uplink, struct error *error)
{
    udp_set_unchecked(&uplink->udp, uplink->settings->salvage);
    uplink->readable = event_new(uplink->daemon->loop.base, uplink->udp.fd, EV_READ | EV_PERSIST,
                                 on_readable, uplink);
    return uplink->readable && event_add(uplink->readable, NULL) == 0
               ? 0
               : error_set(error, -ENOMEM, "out of memory");
}

/* An interface that is made again, as when a modem is plugged in, has another index. Only a new
 * socket may be bound to it without privileges. */
static int renew_socket(struct uplink *uplink, struct error *error)
{
    const char *name = uplink->spec.interface;
    int family = uplink->remote.address.any.sa_family, status = 0;
    unsigned index = *name ? if_nametoindex(name) : 0;
    if (uplink->udp.fd >= 0 && uplink->udp.family == family && uplink->interface_index == index)
        return 0;
    close_socket(uplink);
    uplink->interface_index = index;
    if (*name && !index)
        return error_set(error, -ENODEV, "there is no interface \"%s\"; ip link lists them", name);
    if (!family || (status = udp_open(&uplink->udp, family, error)) < 0)
        return status;
    if (*name &&
        setsockopt(uplink->udp.fd, SOL_SOCKET, SO_BINDTODEVICE, name, (socklen_t)strlen(name)) < 0)
        return error_set(error, -EIO,
                         "cannot bind to %s: %s; before Linux 5.7 that needs CAP_NET_RAW", name,
                         strerror(errno));
    return watch_socket(uplink, error);
}

static void tend_socket(struct uplink *uplink)
{
    struct error error = {""};
    char name[PATH_NAME_BYTES];
    path_spec_name(&uplink->spec, name);
    if (renew_socket(uplink, &error) < 0)
        close_socket(uplink);
    else if (uplink_is_multicast(uplink))
        aim_multicast(uplink, NULL);
    if (*error.text && strcmp(error.text, uplink->said.text) != 0)
        log_warn("path %s cannot be used: %s; trying again", name, error.text);
    else if (!*error.text && *uplink->said.text)
        log_info("path %s is ready", name);
    uplink->said = error;
}

static void tend(struct uplink *uplink)
{
    int64_t now_ns = monotonic_ns(), next_ns = now_ns + TICK_NS;
    if (uplink->spec.kind == PATH_WIFI) {
        card_tend(uplink->card);
    } else if (uplink->spec.kind == PATH_LISTEN) {
        call_server_tend(&uplink->calls, now_ns);
    } else {
        int64_t lookup_ns = remote_tend(&uplink->remote, now_ns);
        next_ns = MIN(next_ns, lookup_ns);
        tend_socket(uplink);
    }
    loop_set_timer(uplink->timer, next_ns);
}

static void on_timer(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    struct uplink *uplink = context;
    tend(uplink);
    uplink->hooks.settle(uplink->hooks.context, true);
}

static int open_way(struct uplink *uplink, struct error *error)
{
    const struct path_spec *spec = &uplink->spec;
    union address address;
    int status;
    if (spec->kind == PATH_WIFI) {
        uplink->card = card_new(spec, uplink->daemon->key, true, uplink->daemon->loop.base,
                                on_readable, uplink);
        return uplink->card ? 0 : error_set(error, -ENOMEM, "out of memory");
    }
    if (spec->kind == PATH_UDP) {
        status = remote_open(&uplink->remote, spec->target, error);
        return status == 0 && uplink_is_multicast(uplink) && !*spec->interface ? aim_multicast(
                                                                                     uplink, error)
                                                                               : status;
    }
    call_server_init(&uplink->calls);
    if ((status = address_resolve(spec->target, false, &address, error)) < 0 ||
        (status = udp_listen(&uplink->udp, &address, "", error)) < 0)
        return status;
    return watch_socket(uplink, error);
}

int uplink_new(struct uplink **uplink, unsigned index, const struct path_spec *spec,
               struct daemon *daemon, const struct uplink_hooks *hooks, struct error *error)
{
    struct uplink *made = calloc(1, sizeof *made);
    if (!made)
        return error_set(error, -ENOMEM, "out of memory");
    made->index = index;
    made->spec = *spec;
    made->daemon = daemon;
    made->settings = &daemon->settings;
    made->hooks = *hooks;
    made->udp.fd = -1;
    made->timer = event_new(daemon->loop.base, -1, 0, on_timer, made);
    int status = made->timer ? open_way(made, error) : error_set(error, -ENOMEM, "out of memory");
    if (status < 0) {
        uplink_free(made);
        return status;
    }
    tend(*uplink = made);
    return 0;
}

void uplink_free(struct uplink *uplink)
{
    if (!uplink)
        return;
    if (uplink->timer)
        event_free(uplink->timer);
    close_socket(uplink);
    remote_close(&uplink->remote);
    card_free(uplink->card);
    free(uplink);
}

const struct path_spec *uplink_spec(const struct uplink *uplink)
{
    return &uplink->spec;
}

void uplink_retune(struct uplink *uplink, const struct path_spec *spec)
{
    uplink->spec = *spec;
    if (uplink->card)
        card_retune(uplink->card, spec);
}

struct path_config uplink_config(const struct uplink *uplink)
{
    unsigned header_bytes = uplink->card ? WIFI_AIR_BYTES
                            : uplink->spec.kind == PATH_UDP
                                ? remote_header_bytes(&uplink->remote)
                                : address_header_bytes(&uplink->calls.remote);
    return (struct path_config){!uplink_get_stats(uplink).state, uplink->spec.backup,
                                uplink->spec.cap_bps, header_bytes,
                                uplink->card ? wifi_rate_bps(uplink->spec.rate) : 0};
}

bool uplink_is_multicast(const struct uplink *uplink)
{
    return address_is_multicast(&uplink->remote.address);
}

void uplink_set_answered(struct uplink *uplink, bool answered)
{
    uplink->remote.answered = uplink->calls.answered = answered;
}

void uplink_queue(struct uplink *uplink, const uint8_t *bytes, size_t size, enum ecn ecn)
{
    if (uplink->card)
        card_send(uplink->card, bytes, size);
    if (uplink->udp.fd < 0 || !destination(uplink)->any.sa_family)
        return;
    struct datagram *datagram = udp_next(&uplink->udp);
    memcpy(datagram->bytes, bytes, datagram->size = size);
    datagram->peer = *destination(uplink);
    datagram->local = uplink->calls.local;
    datagram->ecn = ecn;
    udp_queue(&uplink->udp);
}

void uplink_flush(struct uplink *uplink, int64_t now_ns)
{
    udp_flush(&uplink->udp);
    int cause = uplink->udp.send_error;
    uplink->udp.send_error = 0;
    uplink->remote.unreachable |= cause && cause != EAGAIN && cause != EMSGSIZE;
    if (!cause || !log_allowed(&uplink->send_limit, now_ns))
        return;
    char text[ADDRESS_TEXT_BYTES];
    if (cause == EMSGSIZE)
        log_error(
            "packets of %u bytes do not fit the path to %s; set packet-size to its MTU less %u",
            uplink->settings->packet_bytes, address_format(destination(uplink), text),
            address_header_bytes(destination(uplink)));
    else
        log_warn("cannot send to %s: %s; carrying on", address_format(destination(uplink), text),
                 cause == EAGAIN ? "the interface is not keeping up" : strerror(cause));
}

struct uplink_stats uplink_get_stats(const struct uplink *uplink)
{
    if (uplink->card) {
        struct card_stats card = card_get_stats(uplink->card);
        return (struct uplink_stats){card.open ? NULL : "absent", card.unsent, 0, card.signal_dbm};
    }
    const char *state = uplink->udp.fd < 0                    ? "absent"
                        : !destination(uplink)->any.sa_family ? "waiting"
                                                              : NULL;
    return (struct uplink_stats){state, uplink->udp.unsent, uplink->calls.refused, NAN};
}
