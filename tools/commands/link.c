/* uepcast link: a UDP relay that applies a channel in both directions. */
#include "common/base/units.h"
#include "common/base/util.h"
#include "common/host/clock.h"
#include "common/host/log.h"
#include "common/host/loop.h"
#include "common/net/udp.h"
#include "common/status/stats_file.h"
#include "tools/commands/commands.h"
#include "tools/emulator/emulator.h"
#include "tools/emulator/link_options.h"
#include "tools/emulator/netem.h"
#include "tools/emulator/packet_dump.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define MAX_CLIENTS 16

/* Each has a socket of its own towards the far end, which so tells them apart. */
struct client {
    struct relay *relay;
    union address remote, local;
    int64_t heard_ns;
    struct udp udp;
    struct event *readable;
};

struct relay {
    struct link_options link;
    char listen[OPTION_TEXT_BYTES], to_text[OPTION_TEXT_BYTES];
    char stats_path[OPTION_TEXT_BYTES], pcap_path[OPTION_TEXT_BYTES];
    int64_t duration_ns;
    bool checksum, netem;

    struct schedule schedule;
    struct emulator *emulator[2];
    struct loop loop;
    struct event *timer;
    struct udp udp;
    union address to;
    struct client client[MAX_CLIENTS];
    struct stats_file *stats;
    FILE *pcap;
    int64_t start_ns, stats_ns; /* the schedule starts with the first packet */
    unsigned steps_said;
};

#define AT(field) offsetof(struct relay, field)
/* clang-format off */
static const struct option rows[] = {
    {"listen", OPTION_TEXT, AT(listen), "ADDR:PORT", .help = "where senders send", .check = endpoint_check},
    {"to", OPTION_TEXT, AT(to_text), "HOST:PORT", .help = "the receiver", .check = endpoint_check},
    LINK_OPTION_ROWS(AT(link)),
    {"checksum", OPTION_SWITCH, AT(checksum), .help = "drop damaged packets, as a UDP checksum would"},
    {"duration", OPTION_DURATION, AT(duration_ns), "TIME", .help = "stop after this long"},
    {"stats", OPTION_TEXT, AT(stats_path), "FILE", .help = "append the true counts as JSON Lines"},
    {"pcap", OPTION_TEXT, AT(pcap_path), "FILE", .help = "record the packets offered in both directions"},
    {"netem", OPTION_SWITCH, AT(netem), .help = "relay nothing: print each step's time and its arguments for tc netem"},
    {0},
};
/* clang-format on */

static json_t *direction_json(const struct emulator *emulator)
{
    const struct emulator_stats *s = emulator_stats(emulator);
    return json_pack(
        "{s:I, s:I, s:I, s:I, s:I, s:I, s:I, s:I, s:I, s:I, s:I, s:i, s:i}", "offered",
        (json_int_t)s->offered, "offered_bytes", (json_int_t)s->offered_bytes, "carried_bytes",
        (json_int_t)s->carried_bytes, "policed", (json_int_t)s->policed, "overflowed",
        (json_int_t)s->overflowed, "marked", (json_int_t)s->marked, "lost", (json_int_t)s->lost,
        "damaged", (json_int_t)s->damaged, "delivered", (json_int_t)s->delivered, "peak_bps",
        (json_int_t)s->peak_bytes * 8, "rival_bytes", (json_int_t)s->rival_bytes, "queue_median_ms",
        (int)emulator_queue_ms(s, 0.5), "queue_p95_ms", (int)emulator_queue_ms(s, 0.95));
}

static void write_stats(struct relay *relay, int64_t elapsed_ns)
{
    json_t *object = json_pack("{s:s, s:o, s:o, s:o}", "role", "link", "elapsed_s",
                               stats_number((double)elapsed_ns / NS_PER_S), "forward",
                               direction_json(relay->emulator[FORWARD]), "return",
                               direction_json(relay->emulator[RETURN]));
    stats_file_append(relay->stats, object);
    json_decref(object);
    relay->stats_ns = (elapsed_ns / NS_PER_S + 1) * NS_PER_S;
}

static void deliver(struct relay *relay, enum direction direction, int64_t elapsed_ns)
{
    uint8_t bytes[UDP_MAX_BYTES];
    uint32_t flow;
    enum ecn ecn;
    for (int size;
         (size = emulator_pop(relay->emulator[direction], elapsed_ns, bytes, &flow, &ecn)) >= 0;) {
        struct client *client = &relay->client[flow];
        struct udp *udp = direction == FORWARD ? &client->udp : &relay->udp;
        struct datagram *out = udp_next(udp);
        memcpy(out->bytes, bytes, out->size = (size_t)size);
        out->ecn = ecn;
        out->peer = direction == FORWARD ? relay->to : client->remote;
        if (direction == RETURN)
            out->local = client->local;
        udp_queue(udp);
        udp_flush(udp);
    }
}

static void on_timer(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    struct relay *relay = context;
    const struct schedule *schedule = &relay->schedule;
    int64_t elapsed_ns = monotonic_ns() - relay->start_ns;
    deliver(relay, FORWARD, elapsed_ns);
    deliver(relay, RETURN, elapsed_ns);
    for (; schedule->count > 1 && relay->steps_said <= schedule_find(schedule, elapsed_ns);
         relay->steps_said++)
        log_info("%.1f s: %s", (double)schedule->step[relay->steps_said].start_ns / NS_PER_S,
                 schedule->step[relay->steps_said].text);
    if (elapsed_ns >= relay->stats_ns)
        write_stats(relay, elapsed_ns);
    int64_t next_ns =
        MIN(emulator_next_ns(relay->emulator[FORWARD]), emulator_next_ns(relay->emulator[RETURN]));
    loop_set_timer(relay->timer, relay->start_ns + MIN(next_ns, relay->stats_ns));
}

static void offer(struct relay *relay, enum direction direction, const struct client *client,
                  const struct datagram *in)
{
    int64_t elapsed_ns = MAX(in->arrival_ns - relay->start_ns, 0);
    unsigned ports[2] = {address_port(&client->remote), address_port(&relay->to)};
    if (relay->pcap)
        packet_dump_add(relay->pcap, elapsed_ns, ports[direction], ports[!direction], in->bytes,
                        in->size);
    emulator_push(relay->emulator[direction], elapsed_ns, in->bytes, in->size,
                  (uint32_t)(client - relay->client), in->ecn);
}

static void on_return(evutil_socket_t fd, short what, void *context)
{
    struct client *client = context;
    unsigned count = udp_receive(&client->udp);
    for (unsigned i = 0; i < count; i++)
        offer(client->relay, RETURN, client, &client->udp.in[i]);
    on_timer(fd, what, client->relay);
}

static void close_client(struct client *client)
{
    if (client->readable)
        event_free(client->readable);
    if (client->relay)
        udp_close(&client->udp);
    client->readable = NULL;
}

/* A newcomer takes the place of the client heard longest ago. NULL if it gets no socket. */
static struct client *find_client(struct relay *relay, const struct datagram *in)
{
    struct client *oldest = relay->client;
    for (struct client *client = oldest; client < relay->client + MAX_CLIENTS; client++) {
        if (client->readable && address_equal(&client->remote, &in->peer))
            return client;
        oldest = client->heard_ns < oldest->heard_ns ? client : oldest;
    }
    close_client(oldest);
    oldest->relay = relay;
    oldest->remote = in->peer;
    oldest->local = in->local;
    if (udp_open(&oldest->udp, relay->to.any.sa_family, NULL) == 0)
        oldest->readable =
            event_new(relay->loop.base, oldest->udp.fd, EV_READ | EV_PERSIST, on_return, oldest);
    return oldest->readable && event_add(oldest->readable, NULL) == 0 ? oldest : NULL;
}

static void on_forward(evutil_socket_t fd, short what, void *context)
{
    struct relay *relay = context;
    unsigned count = udp_receive(&relay->udp);
    for (const struct datagram *in = relay->udp.in; in < relay->udp.in + count; in++) {
        struct client *client = find_client(relay, in);
        relay->start_ns = relay->start_ns ? relay->start_ns : in->arrival_ns;
        if (client) {
            client->heard_ns = in->arrival_ns;
            offer(relay, FORWARD, client, in);
        }
    }
    if (relay->start_ns)
        on_timer(fd, what, relay);
}

static int start(struct relay *relay, struct error *error)
{
    union address listen;
    int status;
    if (!*relay->listen || !*relay->to_text)
        return error_set(error, -EINVAL, "give --listen ADDR:PORT and --to HOST:PORT");
    if ((status = link_options_schedule(&relay->link, &relay->schedule, error)) < 0 ||
        (status = address_resolve(relay->listen, false, &listen, error)) < 0 ||
        (status = address_resolve(relay->to_text, false, &relay->to, error)) < 0)
        return status;
    if (address_equal(&listen, &relay->to))
        return error_set(error, -EINVAL, "--to is the same as --listen; give the receiver's port");
    if ((status = udp_listen(&relay->udp, &listen, "", error)) < 0 ||
        (*relay->stats_path &&
         (status = stats_file_open(&relay->stats, relay->stats_path, error)) < 0) ||
        (status = loop_open(&relay->loop, relay->duration_ns, NULL, NULL, error)) < 0)
        return status;
    if (*relay->pcap_path && !(relay->pcap = packet_dump_create(relay->pcap_path)))
        return error_set(error, -EIO, "%s: cannot write it: %s", relay->pcap_path, strerror(errno));

    for (enum direction d = FORWARD; d <= RETURN; d++) {
        for (unsigned i = 0; i < relay->schedule.count; i++)
            relay->schedule.step[i].channel[d].checksum |= relay->checksum;
        relay->emulator[d] = emulator_new(&relay->schedule, d, relay->link.seed);
    }
    relay->stats_ns = NS_PER_S;
    relay->timer = loop_event(&relay->loop, -1, 0, on_timer, relay);
    if (!relay->emulator[FORWARD] || !relay->emulator[RETURN] || !relay->timer ||
        !loop_event(&relay->loop, relay->udp.fd, EV_READ, on_forward, relay))
        return error_set(error, -ENOMEM, "out of memory");
    return 0;
}

static void summarise(struct relay *relay)
{
    const struct emulator_stats *s = emulator_stats(relay->emulator[FORWARD]);
    char peak[UNITS_TEXT_BYTES];
    write_stats(relay, relay->start_ns ? monotonic_ns() - relay->start_ns : 0);
    log_info("%llu packets offered, at most %sb/s; %llu over the rate, %llu lost, %llu damaged",
             (unsigned long long)s->offered, units_format_rate(8.0 * (double)s->peak_bytes, peak),
             (unsigned long long)s->policed + s->overflowed, (unsigned long long)s->lost,
             (unsigned long long)s->damaged);
}

int command_link(int argc, char **argv, struct error *error)
{
    static const struct option_table table = {
        .rows = rows,
        .usage =
            "Usage: uepcast link --listen ADDR:PORT --to HOST:PORT [--channel CHANNEL] "
            "[OPTION...]\n"
            "Relays UDP through an emulated link. It needs no root; its clock starts with the\n"
            "first packet."};
    struct relay *relay = calloc(1, sizeof *relay);
    if (!relay)
        return error_set(error, -ENOMEM, "out of memory");
    relay->udp.fd = -1;
    options_preset(&table, relay);
    int status = options_parse_flags(&table, argc, argv, relay, NULL, error);
    if (status == 0 && relay->netem) {
        if ((status = link_options_schedule(&relay->link, &relay->schedule, error)) == 0)
            status = netem_print(&relay->schedule, stdout, error);
    } else if (status == 0 && (status = start(relay, error)) == 0) {
        loop_run(&relay->loop);
        summarise(relay);
    }
    if (relay->pcap && fclose(relay->pcap) != 0)
        status =
            error_set(error, -EIO, "%s: cannot write it: %s", relay->pcap_path, strerror(errno));
    for (unsigned i = 0; i < MAX_CLIENTS; i++)
        close_client(&relay->client[i]);
    stats_file_close(relay->stats);
    loop_close(&relay->loop);
    udp_close(&relay->udp);
    emulator_free(relay->emulator[FORWARD]);
    emulator_free(relay->emulator[RETURN]);
    schedule_clear(&relay->schedule);
    free(relay);
    return status;
}
