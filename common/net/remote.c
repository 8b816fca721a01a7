#include "common/net/remote.h"

#include "common/base/util.h"

#include <string.h>

#define UNANSWERED_NS (2 * NS_PER_S)
#define ANSWERED_NS (30 * NS_PER_S)
#define LOOKING_NS (10 * NS_PER_MS)

int remote_open(struct remote *remote, const char *text, struct error *error)
{
    *remote = (struct remote){0};
    return address_resolve(text, true, &remote->address, NULL) == 0
               ? 0
               : endpoint_parse(text, &remote->endpoint, error);
}

void remote_close(struct remote *remote)
{
    lookup_free(remote->lookup);
    remote->lookup = NULL;
}

/* Stays with an address that answers. Otherwise a name's addresses are tried in turn, IPv4 first.
 */
static union address choose_address(const struct remote *remote, const struct addrinfo *found)
{
    union address all[16] = {0};
    size_t count = 0, next = 0;
    for (int six = 0; six < 2; six++) {
        for (const struct addrinfo *a = found; a && count < COUNT_OF(all); a = a->ai_next) {
            if (a->ai_family != (six ? AF_INET6 : AF_INET))
                continue;
            memcpy(&all[count], a->ai_addr, a->ai_addrlen);
            /* On a one-way link nothing ever answers, so only a failure to send moves on. */
            if (address_equal(&all[count], &remote->address))
                next = count + (!remote->answered && remote->unreachable);
            count++;
        }
    }
    return all[next < count ? next : 0];
}

static void take_result(struct remote *remote, int64_t now_ns, int result,
                        const struct addrinfo *found)
{
    char text[ADDRESS_TEXT_BYTES];
    if (result != 0) {
        if (log_allowed(&remote->failure_limit, now_ns))
            log_warn("cannot resolve %s: %s; trying again", remote->endpoint.host,
                     gai_strerror(result));
        return;
    }
    union address address = choose_address(remote, found);
    if (!address_equal(&address, &remote->address) && log_allowed(&remote->move_limit, now_ns))
        log_info("%s is %s", remote->endpoint.host, address_format(&address, text));
    remote->address = address;
    remote->unreachable = false;
}

int64_t remote_tend(struct remote *remote, int64_t now_ns)
{
    const struct addrinfo *found;
    int result;
    if (remote->lookup && lookup_result(remote->lookup, &result, &found)) {
        take_result(remote, now_ns, result, found);
        remote_close(remote);
    }
    if (*remote->endpoint.host && !remote->lookup &&
        (!remote->resolved_ns ||
         now_ns - remote->resolved_ns >= (remote->answered ? ANSWERED_NS : UNANSWERED_NS))) {
        remote->resolved_ns = now_ns;
        remote->lookup = lookup_start(&remote->endpoint);
    }
    return now_ns + (remote->lookup ? LOOKING_NS : UNANSWERED_NS);
}

unsigned remote_header_bytes(const struct remote *remote)
{
    return *remote->endpoint.host ? IP6_UDP_BYTES : address_header_bytes(&remote->address);
}
