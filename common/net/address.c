#include "common/net/address.h"
#include "common/base/util.h"

#include <errno.h>
#include <netdb.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int endpoint_parse(const char *text, struct endpoint *endpoint, struct error *error)
{
    const char *colon = strrchr(text, ':'), *host = text;
    size_t length = colon ? (size_t)(colon - text) : 0;
    bool bracketed = length > 2 && text[0] == '[' && colon[-1] == ']';
    if (bracketed) {
        host++;
        length -= 2;
    }
    char *end = NULL;
    long port = colon ? strtol(colon + 1, &end, 10) : 0;
    if (!length || length >= sizeof endpoint->host || !end || *end || port < 1 || port > 65535 ||
        strcspn(host, bracketed ? " /[]" : " /[]:") < length)
        return error_set(error, -EINVAL,
                         "\"%s\" is not HOST:PORT; write it like 192.0.2.1:5004 or [::1]:5004",
                         text);
    snprintf(endpoint->host, sizeof endpoint->host, "%.*s", (int)length, host);
    snprintf(endpoint->port, sizeof endpoint->port, "%ld", port);
    return 0;
}

int endpoint_check(const char *text, struct error *error)
{
    return endpoint_parse(text, &(struct endpoint){0}, error);
}

int address_resolve(const char *text, bool numeric, union address *address, struct error *error)
{
    struct endpoint endpoint;
    if (endpoint_parse(text, &endpoint, error) < 0)
        return -EINVAL;
    struct addrinfo hints = {.ai_socktype = SOCK_DGRAM, .ai_flags = numeric ? AI_NUMERICHOST : 0};
    struct addrinfo *found;
    int status = getaddrinfo(endpoint.host, endpoint.port, &hints, &found);
    if (status != 0)
        return error_set(error, -ENOENT, "cannot resolve \"%s\": %s", endpoint.host,
                         gai_strerror(status));
    *address = (union address){0};
    memcpy(address, found->ai_addr, found->ai_addrlen);
    freeaddrinfo(found);
    return 0;
}

static bool is_v6(const union address *address)
{
    return address->any.sa_family == AF_INET6;
}

socklen_t address_size(const union address *address)
{
    return is_v6(address) ? sizeof address->v6 : sizeof address->v4;
}

unsigned address_port(const union address *address)
{
    return ntohs(is_v6(address) ? address->v6.sin6_port : address->v4.sin_port);
}

bool address_equal(const union address *a, const union address *b)
{
    return a->any.sa_family == b->any.sa_family && address_port(a) == address_port(b) &&
           (is_v6(a) ? IN6_ARE_ADDR_EQUAL(&a->v6.sin6_addr, &b->v6.sin6_addr)
                     : a->v4.sin_addr.s_addr == b->v4.sin_addr.s_addr);
}

union address address_as_v6(const union address *address)
{
    if (address->any.sa_family != AF_INET)
        return *address;
    union address mapped = {
        .v6 = {AF_INET6, address->v4.sin_port, .sin6_addr.s6_addr = {[10] = 0xff, 0xff}}};
    memcpy(mapped.v6.sin6_addr.s6_addr + 12, &address->v4.sin_addr, 4);
    return mapped;
}

bool address_same_host_and_port(const union address *a, const union address *b)
{
    union address first = address_as_v6(a), second = address_as_v6(b);
    return address_equal(&first, &second);
}

bool address_is_multicast(const union address *address)
{
    return is_v6(address) ? IN6_IS_ADDR_MULTICAST(&address->v6.sin6_addr)
                          : IN_MULTICAST(ntohl(address->v4.sin_addr.s_addr));
}

unsigned address_header_bytes(const union address *address)
{
    return is_v6(address) && !IN6_IS_ADDR_V4MAPPED(&address->v6.sin6_addr) ? IP6_UDP_BYTES
                                                                           : IP_UDP_BYTES;
}

const char *address_format(const union address *address, char out[ADDRESS_TEXT_BYTES])
{
    char host[64] = "?";
    getnameinfo(&address->any, address_size(address), host, sizeof host, NULL, 0, NI_NUMERICHOST);
    if (address_header_bytes(address) == IP6_UDP_BYTES)
        snprintf(out, ADDRESS_TEXT_BYTES, "[%s]:%u", host, address_port(address));
    else
        snprintf(out, ADDRESS_TEXT_BYTES, "%s:%u",
                 strrchr(host, ':') ? strrchr(host, ':') + 1 : host, address_port(address));
    return out;
}
