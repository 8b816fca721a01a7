#include "common/status/clients.h"

#include "common/base/clock.h"
#include "common/base/util.h"

#include <event2/event.h>
#include <sys/socket.h>

#define READ_AHEAD_BYTES 16384

void clients_sweep(struct clients *clients, int64_t before_ns)
{
    for (struct client_slot *slot = clients->slot; slot < clients->slot + CLIENTS_MAX; slot++) {
        bufferevent_event_cb on_event = NULL;
        if (slot->connection)
            bufferevent_getcb(slot->connection, NULL, NULL, &on_event, NULL);
        if (!slot->connection || (on_event && slot->since_ns >= before_ns))
            continue;
        /* The server then sees the end of the stream, and frees its side. */
        if (on_event)
            shutdown(bufferevent_getfd(slot->connection), SHUT_RDWR);
        bufferevent_decref(slot->connection);
        *slot = (struct client_slot){0};
    }
}

struct bufferevent *clients_admit(struct event_base *base, void *context)
{
    struct clients *clients = context;
    struct client_slot *oldest = clients->slot;
    clients_sweep(clients, 0);
    for (struct client_slot *slot = oldest; slot < clients->slot + CLIENTS_MAX; slot++)
        oldest = slot->since_ns < oldest->since_ns ? slot : oldest;
    if (oldest->connection)
        clients_sweep(clients, oldest->since_ns + 1);

    struct bufferevent *connection = bufferevent_socket_new(base, -1, BEV_OPT_CLOSE_ON_FREE);
    if (connection) {
        bufferevent_setwatermark(connection, EV_READ, 0, READ_AHEAD_BYTES);
        bufferevent_incref(connection);
        *oldest = (struct client_slot){connection, monotonic_ns()};
    }
    return connection;
}

void clients_exempt(struct clients *clients, struct bufferevent *connection)
{
    for (struct client_slot *slot = clients->slot; slot < clients->slot + CLIENTS_MAX; slot++) {
        if (slot->connection == connection) {
            bufferevent_decref(connection);
            *slot = (struct client_slot){0};
        }
    }
}
