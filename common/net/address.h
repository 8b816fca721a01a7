/* Socket addresses, and HOST:PORT as users write it. */
#pragma once

#include "common/base/error.h"

#include <netinet/in.h>
#include <stdbool.h>

#define ADDRESS_TEXT_BYTES 80

/* The family is AF_UNSPEC in one that is not set. */
union address {
    struct sockaddr any;
    struct sockaddr_in v4;
    struct sockaddr_in6 v6;
};

struct endpoint {
    char host[256], port[8];
};

/* HOST:PORT, or [IPV6]:PORT. The message quotes the text. */
int endpoint_parse(const char *text, struct endpoint *endpoint, struct error *error);
int endpoint_check(const char *text, struct error *error);

/* With `numeric`, fails for a name; without, may block on DNS, so daemons do it only at start. */
int address_resolve(const char *text, bool numeric, union address *address, struct error *error);

socklen_t address_size(const union address *address);
unsigned address_port(const union address *address);
bool address_equal(const union address *a, const union address *b);

/* An IPv4 address as an IPv6 socket knows it; and equality across the two forms. */
union address address_as_v6(const union address *address);
bool address_same_host_and_port(const union address *a, const union address *b);

bool address_is_multicast(const union address *address);
/* IP and UDP headers together. */
unsigned address_header_bytes(const union address *address);

/* Returns `out`. */
const char *address_format(const union address *address, char out[ADDRESS_TEXT_BYTES]);
