#include "receiver/daemon/downlink.h"

#include "common/host/clock.h"
#include "common/wire/call.h"

#include <assert.h>
#include <errno.h>
#include <math.h>
#include <sodium.h>
#include <stdlib.h>

static_assert(OPTION_MAX_LIST < RECEIVER_CARDS, "the core tells the cards and the socket apart");

/* Under a flood, timers get their turn after this many batches. */
#define BATCHES_AT_ONCE 8
#define TICK_NS (250 * NS_PER_MS)
#define REJOIN_NS (500 * NS_PER_MS)

/* Longer than the gap between two stream headers. */
#define CALL_AFTER_NS (600 * NS_PER_MS)
#define CALL_GAP_NS (450 * NS_PER_MS)

/* A damaged copy of a frame goes after those that other cards heard at the same time. */
#define DAMAGED_LAG_NS NS_PER_MS

static void send_call(struct downlink *downlink, uint64_t cookie)
{
    struct datagram *out = udp_next(&downlink->udp);
    call_write(&(struct call){false, downlink->caller, cookie}, downlink->daemon->key, out->bytes);
    out->size = CALL_BYTES;
    out->peer = downlink->udp.family == AF_INET6 ? address_as_v6(&downlink->sender.address)
                                                 : downlink->sender.address;
    udp_queue(&downlink->udp);
    udp_flush(&downlink->udp);
    downlink->sender.unreachable |= downlink->udp.send_error != 0;
    downlink->udp.send_error = 0;
}

/* Each call earns one answer, so an offer that is played again does nothing. */
static void take_offer(struct downlink *downlink, const struct datagram *in)
{
    struct call offer;
    if (downlink->may_answer && address_same_host_and_port(&in->peer, &downlink->sender.address) &&
        call_read(&offer, downlink->daemon->key, in->bytes, in->size) == 0 && offer.offer &&
        offer.caller == downlink->caller) {
        downlink->may_answer = false;
        send_call(downlink, offer.cookie);
    }
}

static void read_socket(struct downlink *downlink)
{
    unsigned count = downlink->udp.fd < 0 ? 0 : UDP_BATCH;
    for (unsigned batch = 0; batch < BATCHES_AT_ONCE && count == UDP_BATCH; batch++) {
        count = udp_receive(&downlink->udp);
        for (struct datagram *in = downlink->udp.in; in < downlink->udp.in + count; in++) {
            downlink->read_ns = in->arrival_ns;
            receiver_note_drops(downlink->core, in->dropped_before);
            if (downlink->caller && call_resembles(in->bytes, in->size)) {
                take_offer(downlink, in);
                continue;
            }
            int peer = receiver_input_from(downlink->core, in->arrival_ns, 0, in->ecn, in->bytes,
                                           in->size);
            if (peer < 0)
                continue;
            downlink->peer[peer] = (struct peer){in->peer, in->local, false};
            if (address_same_host_and_port(&in->peer, &downlink->sender.address))
                downlink->admitted_ns = in->arrival_ns;
        }
    }
}

static int compare_heard(const void *a, const void *b)
{
    int64_t first = (*(struct heard_frame *const *)a)->order_ns,
            second = (*(struct heard_frame *const *)b)->order_ns;
    return (first > second) - (first < second);
}

/* Cards hear the same frames, so theirs go to the core in the order in which they came. */
static void read_cards(struct downlink *downlink)
{
    struct heard_frame *sorted[COUNT_OF(downlink->heard)];
    size_t count = 0;
    for (unsigned c = 0; c < OPTION_MAX_LIST && downlink->card[c]; c++) {
        for (unsigned i = 0; i < DOWNLINK_BATCH; i++) {
            struct heard_frame *heard = &downlink->heard[count];
            bool damaged;
            if (!card_receive(downlink->card[c], &heard->datagram, &damaged))
                break;
            heard->order_ns = heard->datagram.arrival_ns + damaged * DAMAGED_LAG_NS;
            heard->card = c;
            sorted[count++] = heard;
        }
    }
    qsort(sorted, count, sizeof(struct heard_frame *), compare_heard);
    for (size_t i = 0; i < count; i++) {
        struct datagram *in = &sorted[i]->datagram;
        /* The socket counts as card 0. */
        int peer = receiver_input_from(downlink->core, in->arrival_ns, sorted[i]->card + 1,
                                       ECN_UNKNOWN, in->bytes, in->size);
        if (peer >= 0)
            downlink->peer[peer].by_card = true;
    }
}

void downlink_read(struct downlink *downlink)
{
    read_socket(downlink);
    read_cards(downlink);
}

/* The card that hears the sender best is the likeliest to be heard. */
static struct card *best_card(const struct downlink *downlink, int64_t now_ns)
{
    struct card *best = NULL;
    double best_dbm = -INFINITY;
    for (unsigned c = 0; c < OPTION_MAX_LIST && downlink->card[c]; c++) {
        struct card_stats stats = card_get_stats(downlink->card[c]);
        double dbm = now_ns - stats.heard_ns > CALL_AFTER_NS ? -1000
                     : isnan(stats.signal_dbm)               ? -200
                                                             : stats.signal_dbm;
        if (stats.open && !card_spec(downlink->card[c])->one_way && dbm > best_dbm) {
            best = downlink->card[c];
            best_dbm = dbm;
        }
    }
    return best;
}

void downlink_report(struct downlink *downlink, int64_t now_ns)
{
    struct udp *udp = &downlink->udp;
    struct datagram *out;
    for (int index; out = udp_next(udp),
                    (out->size = receiver_report(downlink->core, now_ns, out->bytes, &index));) {
        const struct peer *peer = &downlink->peer[index];
        struct card *card = peer->by_card ? best_card(downlink, now_ns) : NULL;
        if (card)
            card_send(card, out->bytes, out->size);
        if (peer->by_card)
            continue;
        bool salvage = receiver_peer_salvages(downlink->core, index);
        if (salvage != downlink->unchecked)
            udp_set_unchecked(udp, downlink->unchecked = salvage);
        out->peer = peer->remote;
        out->local = peer->local;
        udp_queue(udp);
        udp_flush(udp);
    }
}

static void call_if_silent(struct downlink *downlink, int64_t now_ns)
{
    downlink->sender.answered =
        downlink->admitted_ns && now_ns - downlink->admitted_ns < CALL_AFTER_NS;
    if (downlink->sender.answered || !downlink->sender.address.any.sa_family ||
        now_ns - downlink->called_ns < CALL_GAP_NS)
        return;
    /* A name may have other addresses to try. */
    downlink->sender.unreachable |= downlink->may_answer;
    downlink->called_ns = now_ns;
    downlink->may_answer = true;
    send_call(downlink, 0);
}

static void on_timer(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    struct downlink *downlink = context;
    int64_t now_ns = monotonic_ns(), next_ns = now_ns + TICK_NS;
    for (unsigned c = 0; c < OPTION_MAX_LIST && downlink->card[c]; c++)
        card_tend(downlink->card[c]);
    if (downlink->caller) {
        int64_t lookup_ns = remote_tend(&downlink->sender, now_ns);
        next_ns = MIN(next_ns, lookup_ns);
        call_if_silent(downlink, now_ns);
    }

    /* A membership ends in silence with its interface, so a silent group is joined again. */
    if (address_is_multicast(&downlink->address) && now_ns - downlink->read_ns >= REJOIN_NS) {
        event_del(downlink->readable);
        if (udp_listen_again(&downlink->udp, &downlink->address,
                             downlink->daemon->settings.interface))
            downlink->unchecked = false;
        event_add(downlink->readable, NULL);
        downlink->read_ns = now_ns;
    }
    loop_set_timer(downlink->timer, next_ns);
}

int downlink_apply(struct downlink *downlink, const struct settings *settings, struct error *error)
{
    struct path_spec spec[WIRE_MAX_PATHS];
    struct card *next[OPTION_MAX_LIST] = {0};
    int count = settings_paths(settings, PROGRAM_RECEIVER, spec, error), kept = 0;
    if (count < 0)
        return count;
    for (int i = 0; i < count; i++) {
        struct card *card = NULL;
        for (struct card **old = downlink->card; !card && old < downlink->card + OPTION_MAX_LIST;
             old++) {
            if (*old && path_spec_same_way(card_spec(*old), &spec[i])) {
                card_retune(card = *old, &spec[i]);
                *old = NULL;
            }
        }
        if (card ||
            (card = card_new(&spec[i], downlink->daemon->key, false, downlink->daemon->loop.base,
                             downlink->on_readable, downlink->context)))
            card_tend(next[kept++] = card);
    }
    for (unsigned c = 0; c < OPTION_MAX_LIST; c++) {
        card_free(downlink->card[c]);
        downlink->card[c] = next[c];
    }
    return kept == count ? 0 : error_set(error, -ENOMEM, "out of memory");
}

/* A receiver that only calls takes any port, for both families if the host has them. */
static int open_socket(struct downlink *downlink, const struct settings *settings,
                       struct error *error)
{
    if (*settings->listen) {
        int status = address_resolve(settings->listen, false, &downlink->address, error);
        return status < 0
                   ? status
                   : udp_listen(&downlink->udp, &downlink->address, settings->interface, error);
    }
    if (!*settings->from ||
        udp_listen(&downlink->udp, &(union address){.v6.sin6_family = AF_INET6}, "", NULL) == 0)
        return 0;
    return udp_listen(&downlink->udp, &(union address){.v4.sin_family = AF_INET}, "", error);
}

int downlink_open(struct downlink *downlink, struct daemon *daemon, struct receiver *core,
                  event_callback_fn on_readable, void *context, struct error *error)
{
    const struct settings *settings = &daemon->settings;
    downlink->daemon = daemon;
    downlink->core = core;
    downlink->on_readable = on_readable;
    downlink->context = context;
    downlink->read_ns = monotonic_ns();
    while (*settings->from && !downlink->caller)
        randombytes_buf(&downlink->caller, sizeof downlink->caller);

    int status = open_socket(downlink, settings, error);
    if (status < 0 ||
        (*settings->from && (status = remote_open(&downlink->sender, settings->from, error)) < 0))
        return status;
    if (!(downlink->timer = loop_event(&daemon->loop, -1, 0, on_timer, downlink)) ||
        (downlink->udp.fd >= 0 &&
         !(downlink->readable =
               loop_event(&daemon->loop, downlink->udp.fd, EV_READ, on_readable, context))))
        return error_set(error, -ENOMEM, "out of memory");
    loop_set_timer(downlink->timer, 0);
    return downlink_apply(downlink, settings, error);
}

void downlink_close(struct downlink *downlink)
{
    for (unsigned c = 0; c < OPTION_MAX_LIST; c++)
        card_free(downlink->card[c]);
    if (downlink->readable)
        event_del(downlink->readable);
    remote_close(&downlink->sender);
    udp_close(&downlink->udp);
}

const char *downlink_peer_name(const struct downlink *downlink, int peer,
                               char out[ADDRESS_TEXT_BYTES])
{
    if (!downlink->peer[peer].by_card)
        return address_format(&downlink->peer[peer].remote, out);
    snprintf(out, ADDRESS_TEXT_BYTES, "wifi");
    return out;
}
