#include "common/net/lookup.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

struct lookup {
    atomic_bool released; /* by the thread or by the owner; the second frees it */
    struct endpoint endpoint;
    int status;
    struct addrinfo *found;
};

void lookup_free(struct lookup *lookup)
{
    if (!lookup || !atomic_exchange(&lookup->released, true))
        return;
    if (lookup->status == 0)
        freeaddrinfo(lookup->found);
    free(lookup);
}

static void *run(void *context)
{
    struct lookup *lookup = context;
    lookup->status = getaddrinfo(lookup->endpoint.host, lookup->endpoint.port,
                                 &(struct addrinfo){.ai_socktype = SOCK_DGRAM}, &lookup->found);
    lookup_free(lookup);
    return NULL;
}

struct lookup *lookup_start(const struct endpoint *endpoint)
{
    struct lookup *lookup = calloc(1, sizeof *lookup);
    pthread_t thread;
    if (lookup)
        lookup->endpoint = *endpoint;
    if (!lookup || pthread_create(&thread, NULL, run, lookup) != 0) {
        free(lookup);
        return NULL;
    }
    pthread_detach(thread);
    return lookup;
}

bool lookup_result(const struct lookup *lookup, int *status, const struct addrinfo **found)
{
    if (!lookup->released)
        return false;
    *status = lookup->status;
    *found = lookup->found;
    return true;
}
