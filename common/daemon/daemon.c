#include "common/daemon/daemon.h"

#include "common/base/util.h"
#include "common/daemon/key.h"
#include "common/daemon/log.h"
#include "common/media/demux.h"

#include <errno.h>
#include <math.h>
#include <sodium.h>
#include <sys/resource.h>

#define TICK_NS (250 * NS_PER_MS)
#define STATS_VERSION 1
#define PROFILE_STEPS 16

static json_t *describe(struct daemon *daemon, char line[DAEMON_LINE_BYTES])
{
    struct timespec wall;
    clock_gettime(CLOCK_REALTIME, &wall);
    int64_t now_ns = monotonic_ns();
    json_t *object =
        json_pack("{s:i, s:s, s:f, s:f}", "format", STATS_VERSION, "role",
                  daemon->role->program == PROGRAM_SENDER ? "sender" : "receiver", "time",
                  (double)wall.tv_sec + round((double)wall.tv_nsec / 1e6) / 1e3, "uptime_s",
                  round((double)(now_ns - daemon->started_ns) / 1e6) / 1e3);
    struct rusage usage;
    getrusage(RUSAGE_SELF, &usage);
    double cpu_us = (double)(usage.ru_utime.tv_usec + usage.ru_stime.tv_usec);
    double cpu_s =
        (double)(usage.ru_utime.tv_sec + usage.ru_stime.tv_sec) + round(cpu_us / 1e3) / 1e3;
    json_object_set_new(object, "cpu_s", json_real(cpu_s));
    json_object_set_new(object, "peak_memory_bytes",
                        json_integer((json_int_t)usage.ru_maxrss * 1024));
    daemon->role->describe(daemon->context, now_ns, object, line);
    return object;
}

void daemon_write_stats(struct daemon *daemon)
{
    char line[DAEMON_LINE_BYTES];
    json_t *object = describe(daemon, line);
    stats_file_append(daemon->stats, object);
    json_decref(object);
}

static void on_stats_tick(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    struct daemon *daemon = context;
    daemon_write_stats(daemon);
    daemon->stats_due_ns =
        MAX(daemon->stats_due_ns + daemon->settings.stats_interval_ns, monotonic_ns());
    loop_set_timer(daemon->stats_tick, daemon->stats_due_ns);
}

static void on_tick(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    struct daemon *daemon = context;
    char line[DAEMON_LINE_BYTES];
    int64_t now_ns = monotonic_ns();
    daemon->role->watch(daemon->context, now_ns);
    json_decref(describe(daemon, line));
    log_status(line);
    loop_set_timer(daemon->tick, now_ns + TICK_NS);
}

int daemon_open(struct daemon *daemon, const struct daemon_role *role, void *context, int argc,
                char **argv, struct error *error)
{
    struct settings *settings = &daemon->settings;
    daemon->role = role;
    daemon->context = context;
    daemon->started_ns = monotonic_ns();
    media_init();
    if (wire_init() < 0)
        return error_set(error, -EIO, "libsodium or libsrtp failed its self-test");
    int status = settings_load(settings, role->program, argc, argv, error);
    if (status != 0 || (role->check && (status = role->check(settings, error)) < 0) ||
        (status = key_read(settings->key_file, daemon->key, error)) < 0)
        return status;
    if (settings->check_config) {
        printf("The settings and the key are good.\n");
        return OPTIONS_ANSWERED;
    }
    if ((*settings->stats &&
         (status = stats_file_open(&daemon->stats, settings->stats, error)) < 0) ||
        (status = loop_open(&daemon->loop, settings->duration_ns, role->stop, context, error)) < 0)
        return status;
    daemon->tick = loop_event(&daemon->loop, -1, 0, on_tick, daemon);
    daemon->stats_tick = loop_event(&daemon->loop, -1, 0, on_stats_tick, daemon);
    return daemon->tick && daemon->stats_tick ? 0 : error_set(error, -ENOMEM, "out of memory");
}

void daemon_run(struct daemon *daemon)
{
    int64_t now_ns = monotonic_ns();
    daemon->stats_due_ns = now_ns + daemon->settings.stats_interval_ns;
    loop_set_timer(daemon->tick, now_ns + TICK_NS);
    if (daemon->stats)
        loop_set_timer(daemon->stats_tick, daemon->stats_due_ns);
    loop_run(&daemon->loop);
    log_status("");
}

void daemon_close(struct daemon *daemon)
{
    stats_file_close(daemon->stats);
    loop_close(&daemon->loop);
    sodium_memzero(daemon->key, sizeof daemon->key);
}

int daemon_exit_status(int status, const struct error *error)
{
    if (status < 0)
        log_error("%s", error->text);
    return status < 0;
}

json_t *daemon_refusals_json(const uint64_t refused[REFUSAL_COUNT])
{
    json_t *object = json_object();
    for (enum refusal i = 0; i < REFUSAL_COUNT; i++)
        json_object_set_new(object, refusal_name(i), json_integer((json_int_t)refused[i]));
    return object;
}

json_t *daemon_plan_json(const struct plan *plan)
{
    /* A plan of many pieces is shown in groups, to keep lines short. */
    json_t *steps = json_array();
    unsigned group = DIV_CEIL(plan->count, PROFILE_STEPS);
    for (unsigned first = 0; first < plan->count; first += group) {
        json_int_t bytes = 0, coded = 0;
        for (unsigned i = first; i < MIN(first + group, plan->count); i++) {
            bytes += plan_piece_bytes(plan, i);
            coded += plan_coded_bytes(plan, i);
        }
        json_array_append_new(
            steps, json_pack("{s:I, s:I}", "bytes", bytes, "parity_bytes", coded - bytes));
    }
    return steps;
}

void daemon_add_channel(json_t *object, const struct uep_channel *channel)
{
    json_object_set_new(object, "loss", stats_number(channel->loss));
    json_object_set_new(object, "burst", stats_number(channel->burst));
    json_object_set_new(object, "ser", stats_number(channel->ser));
}

void daemon_add_format(json_t *object, const struct video_format *format)
{
    json_object_set_new(object, "width", json_integer(format->width));
    json_object_set_new(object, "height", json_integer(format->height));
    json_object_set_new(object, "fps",
                        stats_number((double)format->fps_num / MAX(format->fps_den, 1)));
}
