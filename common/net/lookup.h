/* Resolves a name on a thread of its own, by the system's rules: hosts file, mDNS, DNS. */
#pragma once

#include "common/net/address.h"

#include <netdb.h>

struct lookup;

/* NULL if no thread can start. */
struct lookup *lookup_start(const struct endpoint *endpoint);

/* Returns false until it is over. Then gives what getaddrinfo did; the lookup keeps `found`. */
bool lookup_result(const struct lookup *lookup, int *status, const struct addrinfo **found);

/* Does not wait. Accepts NULL. */
void lookup_free(struct lookup *lookup);
