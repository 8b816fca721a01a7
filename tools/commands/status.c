/* uepcast status: asks the daemons on this host how they are doing. */
#include "common/host/log.h"
#include "common/status/socket.h"
#include "common/status/stats_file.h"
#include "tools/commands/commands.h"

#include <errno.h>
#include <glob.h>
#include <string.h>
#include <unistd.h>

struct request {
    bool json;
    struct option_list names;
    unsigned answers, failures;
};

static const char *text_of(const json_t *object, const char *field)
{
    const char *text = json_string_value(json_object_get(object, field));
    return text ? text : "";
}

static double number_of(const json_t *object, const char *field)
{
    return json_number_value(json_object_get(object, field));
}

/* A name that a user chose must not steer the terminal. */
static void print_text(const char *before, const char *text)
{
    fputs(*text ? before : "", stdout);
    for (const char *c = text; *c; c++)
        putchar((unsigned char)*c < ' ' ? '?' : *c);
}

static void print_figure(const json_t *object, const char *field, const char *before, double scale,
                         const char *unit)
{
    if (json_is_number(json_object_get(object, field)))
        printf(", %s%.3g %s", before, scale * number_of(object, field), unit);
}

/* One path alone says no more than the link's own line, if an address names it there. */
static void print_paths(const json_t *status)
{
    const json_t *paths = json_object_get(status, "paths"), *one;
    size_t i;
    json_array_foreach (paths, i, one) {
        if (json_array_size(paths) == 1 && (*text_of(status, "to") || *text_of(one, "from")))
            break;
        print_text("\n  path    ", text_of(one, "path"));
        print_text(" from ", text_of(one, "from"));
        print_text(": ", text_of(one, "state"));
        print_figure(one, "rate_bps", "", 1e-6, "Mb/s");
        print_figure(one, "loss", "loss ", 100, "%");
        print_figure(one, "round_trip_ms", "round trip ", 1, "ms");
        print_figure(one, "signal_dbm", "", 1, "dBm");
    }
    json_array_foreach (paths, i, one) {
        if (!json_is_true(json_object_get(one, "ecn_failed")) && number_of(one, "packets_ce") <= 0)
            continue;
        print_text("\n  ECN     path ", text_of(one, "path"));
        print_text(": ", text_of(one, "ecn"));
        printf(", %.0f packets marked as congested", number_of(one, "packets_ce"));
    }
    json_array_foreach (json_object_get(status, "cards"), i, one) {
        print_text("\n  card    ", text_of(one, "card"));
        print_text(": ", text_of(one, "state"));
        print_figure(one, "signal_dbm", "", 1, "dBm");
        printf(", %.0f packets, %.0f damaged", number_of(one, "packets"),
               number_of(one, "packets_damaged"));
    }
}

static void print_for_people(const json_t *status)
{
    unsigned long up = (unsigned long)number_of(status, "uptime_s");
    print_text("", text_of(status, "role"));
    print_text(" ", text_of(status, "name"));
    print_text(": ", text_of(status, "state"));
    bool working = !strcmp(text_of(status, "state"), "receiving") ||
                   !strcmp(text_of(status, "state"), "sending");
    if (working && json_is_false(json_object_get(status, "video_live")))
        printf(", but no new pictures come");
    printf(" (process %.0f, up %lu:%02lu:%02lu)", number_of(status, "pid"), up / 3600, up / 60 % 60,
           up % 60);
    print_text("\n  link    ", text_of(status, "summary"));
    print_text("\n  video   ", text_of(status, "codec"));
    if (number_of(status, "width") > 0)
        printf(", %.0fx%.0f at %.4g frames/s", number_of(status, "width"),
               number_of(status, "height"), number_of(status, "fps"));
    if (number_of(status, "sent_width") > 0)
        printf("; sent at %.0fx%.0f", number_of(status, "sent_width"),
               number_of(status, "sent_height"));
    if (number_of(status, "sent_fps") > 0)
        printf(", %.3g frames/s", number_of(status, "sent_fps"));
    print_text("\n  input   ", text_of(status, "input"));
    print_text("\n  to      ", text_of(status, "to"));
    print_text("\n  from    ", text_of(status, "sender"));
    print_paths(status);
    size_t i;
    const json_t *output;
    json_array_foreach (json_object_get(status, "outputs"), i, output) {
        print_text("\n  output  ", text_of(output, "target"));
        printf(": %.0f frames, %.0f dropped%s", number_of(output, "frames"),
               number_of(output, "frames_dropped"),
               json_is_true(json_object_get(output, "failing")) ? ", failing" : "");
    }
    json_array_foreach (json_object_get(status, "data"), i, output) {
        print_text("\n  data    ", text_of(output, "port"));
        print_text(": ", text_of(output, "state"));
        printf(", %.0f sent, %.0f received, %.0f lost or too old", number_of(output, "sent"),
               number_of(output, "received"),
               number_of(output, "lost") + number_of(output, "expired"));
        if (number_of(output, "unacknowledged") > 0)
            printf(", %.0f never confirmed", number_of(output, "unacknowledged"));
        double dropped = number_of(output, "too_large") + number_of(output, "too_fast") +
                         number_of(output, "foreign") + number_of(output, "undelivered");
        if (dropped > 0)
            printf(", %.0f dropped at this end", dropped);
    }
    if (number_of(status, "audio_packets") > 0)
        printf("\n  audio   %.0f packets, %.0f missing", number_of(status, "audio_packets"),
               number_of(status, "audio_concealed") + number_of(status, "audio_dropped"));
    putchar('\n');
}

static bool is_wanted(const struct request *request, const json_t *status)
{
    for (unsigned i = 0; i < request->names.count; i++)
        if (!strcmp(request->names.item[i], text_of(status, "name")) ||
            !strcmp(request->names.item[i], text_of(status, "role")))
            return true;
    return !request->names.count;
}

static void ask(struct request *request, const char *path, bool named)
{
    json_t *status;
    int result = status_socket_ask(path, &status);
    if (result == -ECONNREFUSED && !named) {
        unlink(path);
    } else if (result < 0) {
        log_error("%s does not answer: %s", path, strerror(-result));
        request->failures++;
    } else if (named || is_wanted(request, status)) {
        if (request->json)
            json_dumpf(status, stdout, STATS_JSON_FLAGS);
        if (request->json || request->answers)
            putchar('\n');
        if (!request->json)
            print_for_people(status);
        request->answers++;
    }
    if (result == 0)
        json_decref(status);
}

static void ask_all_in(struct request *request, const char *folder)
{
    char pattern[STATUS_PATH_BYTES + 8];
    glob_t found;
    snprintf(pattern, sizeof pattern, "%s/*.sock", folder);
    if (glob(pattern, 0, NULL, &found) == 0)
        for (size_t i = 0; i < found.gl_pathc; i++)
            ask(request, found.gl_pathv[i], false);
    globfree(&found);
}

/* A daemon's name may have a slash too. */
static bool is_path(const char *word)
{
    return strchr(word, '/') && (strchr("/.", *word) || access(word, F_OK) == 0);
}

int command_status(int argc, char **argv, struct error *error)
{
    static const struct option rows[] = {{"json", OPTION_SWITCH, offsetof(struct request, json),
                                          .help = "print one JSON object for each daemon"},
                                         {0}};
    static const struct option_table table = {
        .rows = rows,
        .usage = "Usage: uepcast status [--json] [NAME|ROLE|SOCKET...]\n"
                 "Tells how the services and your own daemons on this host are doing. A SOCKET is\n"
                 "the path of a status socket, with a slash in it."};
    struct request request = {0};
    int status = options_parse_flags(&table, argc, argv, &request, &request.names, error);
    if (status != 0)
        return status;
    unsigned paths = 0;
    for (unsigned i = 0; i < request.names.count; i++)
        if (is_path(request.names.item[i]) && ++paths)
            ask(&request, request.names.item[i], true);
    char folder[STATUS_PATH_BYTES];
    if (!paths || paths < request.names.count) {
        ask_all_in(&request, STATUS_SERVICE_FOLDERS);
        for (unsigned i = 0; status_user_folder(i, folder); i++)
            ask_all_in(&request, folder);
    }
    if (request.failures)
        return error_set(error, -EIO, "not every daemon answered");
    return request.answers ? 0
                           : error_set(error, -ESRCH, "no %sdaemon is running",
                                       request.names.count ? "such " : "");
}
