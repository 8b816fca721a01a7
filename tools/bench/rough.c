/* Runs the real cores over many links, with a model in place of the codec. Prints a line of JSON
 * for each: see docs/benchmarks.md. */
#include "common/base/util.h"
#include "common/status/stats_file.h"
#include "common/wire/keys.h"
#include "tools/emulator/link_options.h"
#include "tools/sim/model_run.h"

#include <errno.h>
#include <stdlib.h>

struct request {
    struct settings settings; /* first, so that the sender's own options apply */
    struct link_options link;
    unsigned runs;
};

static int run_link(const struct request *request, const struct schedule *schedule,
                    struct error *error)
{
    const struct link_options *link = &request->link;
    struct model_result result;
    int status = model_run(&(struct model_run){&request->settings, schedule, NULL, link->seed},
                           &result, error);
    if (status < 0)
        return status;
    json_t *object = json_pack(
        "{s:I, s:I, s:o, s:o, s:o, s:o, s:o, s:o, s:o, s:i, s:I}", "rough", (json_int_t)link->rough,
        "seed", (json_int_t)link->seed, "psnr_db", stats_number(result.psnr_db), "frozen_share",
        stats_number(result.frozen_share), "delay_p50_ms", stats_number(result.delay_p50_ms),
        "delay_p95_ms", stats_number(result.delay_p95_ms), "judder_ms",
        stats_number(result.judder_ms), "carried_bps", stats_number(result.carried_bps),
        "rival_bps", stats_number(result.rival_bps), "queue_p95_ms", (int)result.queue_p95_ms,
        "key_frames", (json_int_t)result.key_frames);
    json_dumpf(object, stdout, STATS_JSON_FLAGS);
    json_decref(object);
    putchar('\n');
    return 0;
}

int main(int argc, char **argv)
{
    static struct request request;
    static struct schedule schedule;
    static struct option rows[24] = {LINK_OPTION_ROWS(offsetof(struct request, link)),
                                     {"runs", OPTION_COUNT, offsetof(struct request, runs), "N",
                                      "1",
                                      .help = "with the next seed, and the next rough link, each"}};
    static const char *const borrowed[] = {"codec",  "bitrate", "latency", "duration",
                                           "assume", "salvage", "repair"};
    struct option_table sender = settings_table(PROGRAM_SENDER),
                        table = {rows, PROGRAM_SENDER, "Usage: rough [OPTION...]"};
    struct error error = {"cannot start libsodium or libsrtp"};
    size_t count = 0;
    while (rows[count].name)
        count++;
    for (size_t i = 0; i < COUNT_OF(borrowed); i++)
        rows[count++] = *options_find(&sender, borrowed[i], false, NULL);
    options_preset(&sender, &request);
    options_preset(&table, &request);
    request.settings.duration_ns = 30 * NS_PER_S;

    int status =
        wire_init() < 0 ? -EIO : options_parse_flags(&table, argc, argv, &request, NULL, &error);
    for (unsigned i = 0; status == 0 && i < request.runs; i++) {
        if ((status = link_options_schedule(&request.link, &schedule, &error)) == 0)
            status = run_link(&request, &schedule, &error);
        schedule_clear(&schedule);
        request.link.seed++;
        request.link.rough += request.link.rough > 0;
    }
    if (status < 0)
        fprintf(stderr, "%s\n", error.text);
    return status < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}
