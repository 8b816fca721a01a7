/* uepcast-receiver: drives the core from libevent, and feeds playout and the outputs. */
#include "common/base/clock.h"
#include "common/base/util.h"
#include "receiver/daemon/app.h"

#include <errno.h>
#include <malloc.h>
#include <sodium.h>

/* Under a flood, timers get their turn after this many batches. */
#define BATCHES_AT_ONCE 8
/* Seconds of frames may be set free at once, and the outputs' queues are short. */
#define FRAMES_AT_ONCE 4
#define BURST_GAP_NS (2 * NS_PER_MS)
#define REJOIN_NS (500 * NS_PER_MS)

static void read_packets(struct receiver_app *app)
{
    unsigned count = UDP_BATCH;
    for (unsigned batch = 0; batch < BATCHES_AT_ONCE && count == UDP_BATCH; batch++) {
        count = udp_receive(&app->udp);
        for (struct datagram *in = app->udp.in; in < app->udp.in + count; in++) {
            app->read_ns = in->arrival_ns;
            receiver_note_drops(app->core, in->dropped_before);
            int peer = receiver_input(app->core, in->arrival_ns, in->bytes, in->size);
            if (peer >= 0) {
                app->peer[peer].remote = in->peer;
                app->peer[peer].local = in->local;
            }
        }
    }
}

/* Packets are read at a deadline too, so that a frame is not given up with its slices unread. */
static void on_event(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    struct receiver_app *app = context;
    read_packets(app);
    int64_t now_ns = monotonic_ns();

    dispatch_collect(&app->dispatch, now_ns);
    unsigned frames = 0;
    for (struct received_frame frame;
         now_ns >= app->resume_ns && receiver_frame(app->core, now_ns, &frame);) {
        dispatch_hand_over(&app->dispatch, now_ns, &frame);
        if (++frames == FRAMES_AT_ONCE)
            app->resume_ns = now_ns + BURST_GAP_NS;
    }

    struct datagram *out;
    for (int peer; out = udp_next(&app->udp),
                   (out->size = receiver_report(app->core, now_ns, out->bytes, &peer));) {
        bool salvage = receiver_peer_salvages(app->core, peer);
        if (salvage != app->unchecked)
            udp_set_unchecked(&app->udp, app->unchecked = salvage);
        out->peer = app->peer[peer].remote;
        out->local = app->peer[peer].local;
        udp_queue(&app->udp);
        udp_flush(&app->udp);
    }
    loop_set_timer(app->timer, MAX(receiver_deadline_ns(app->core), app->resume_ns));
}

/* A membership ends in silence with its interface, so a silent group is joined again. */
static void on_rejoin(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    struct receiver_app *app = context;
    int64_t now_ns = monotonic_ns();
    if (now_ns - app->read_ns >= REJOIN_NS) {
        event_del(app->readable);
        if (udp_listen_again(&app->udp, &app->address, app->daemon.settings.interface))
            app->unchecked = false;
        event_add(app->readable, NULL);
    }
    loop_set_timer(app->rejoin, now_ns + REJOIN_NS);
}

static int reload(void *context, const struct settings *settings, struct error *error)
{
    return output_set_apply(&((struct receiver_app *)context)->dispatch.outputs, settings, error);
}

static const char *stuck(void *context, int64_t before_ns)
{
    const struct receiver_app *app = context;
    return dispatch_playout_stats(&app->dispatch).busy_since_ns < before_ns    ? "a decoder"
           : dispatch_restorer_stats(&app->dispatch).busy_since_ns < before_ns ? "an encoder"
                                                                               : NULL;
}

/* OpenJPEG allocates a picture's planes anew for each frame. Giving them back to the kernel, and
 * faulting them in again, would add a fifth to its time. */
static void keep_freed_memory(void)
{
#ifdef __GLIBC__
    mallopt(M_MMAP_THRESHOLD, 32 << 20);
    mallopt(M_TRIM_THRESHOLD, 64 << 20);
#endif
}

static int start(struct receiver_app *app)
{
    const struct settings *settings = &app->daemon.settings;
    int status = address_resolve(settings->listen, false, &app->address, &app->error);
    if (status < 0 ||
        (status = udp_listen(&app->udp, &app->address, settings->interface, &app->error)) < 0 ||
        (status = output_set_apply(&app->dispatch.outputs, settings, &app->error)) < 0)
        return status;

    struct receiver_config config = {.tier = settings->simd,
                                     .require_proof = settings->require_proof};
    memcpy(config.key, app->daemon.key, sizeof config.key);
    randombytes_buf(config.seed, sizeof config.seed);
    app->timer = loop_event(&app->daemon.loop, -1, 0, on_event, app);
    if (receiver_new(&app->core, &config) < 0 || !app->timer ||
        !(app->wake = loop_event(&app->daemon.loop, -1, 0, on_event, app)) ||
        dispatch_start(&app->dispatch, &app->daemon, app->core, app->wake) < 0 ||
        !(app->readable = loop_event(&app->daemon.loop, app->udp.fd, EV_READ, on_event, app)) ||
        !(app->rejoin = loop_event(&app->daemon.loop, -1, 0, on_rejoin, app)))
        return error_set(&app->error, -ENOMEM, "out of memory");
    if (address_is_multicast(&app->address))
        loop_set_timer(app->rejoin, monotonic_ns() + REJOIN_NS);
    log_info("listening on %s%s", settings->listen,
             settings->output.count || *settings->http
                 ? ""
                 : "; no --output is given, so pictures are only counted");
    return 0;
}

int main(int argc, char **argv)
{
    static const struct daemon_role role = {
        .program = PROGRAM_RECEIVER,
        .check = output_set_check,
        .describe = receiver_app_describe,
        .watch = receiver_app_watch,
        .reload = reload,
        .stuck = stuck,
    };
    struct receiver_app *app = calloc(1, sizeof *app);
    if (!app)
        return EXIT_FAILURE;
    keep_freed_memory();
    dispatch_init(&app->dispatch);
    app->udp.fd = app->watched.rival = -1;
    int status = daemon_open(&app->daemon, &role, app, argc, argv, &app->error);
    if (status == 0 && (status = start(app)) == 0)
        daemon_run(&app->daemon);
    dispatch_close(&app->dispatch);
    if (status == 0)
        daemon_write_stats(&app->daemon);

    receiver_free(app->core);
    daemon_close(&app->daemon);
    udp_close(&app->udp);
    status = daemon_exit_status(status, &app->error);
    free(app);
    return status;
}
