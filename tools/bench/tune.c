/* Sets the constants of congestion control, and tests whether each of its rules earns its place.
 * Both work on generated links, with a model for the codec. docs/adaptation.md gives the method.
 *
 *   tune search FIRST LINKS [NAME=VALUE...]   prints better constants
 *   tune ablate FIRST LINKS [NAME=VALUE...]   prints what is lost without each rule
 *   tune score FIRST LINKS [NAME=VALUE...]    prints the means for these constants
 *
 * NAME=VALUE replaces a default, so the output of a search can be given to any of the three. */
#include "common/base/rng.h"
#include "common/base/util.h"
#include "common/wire/keys.h"
#include "tools/emulator/rough.h"
#include "tools/sim/model_run.h"

#include <math.h>
#include <stdlib.h>

#define DURATION_NS (20 * NS_PER_S)

/* A run's score is its PSNR less these prices. The delay is the mean of the median and the 95th
 * percentile. A rival should keep at least this share of what the two carry. */
#define DB_PER_DELAY_MS (1.0 / 50)
#define DB_PER_FROZEN_SHARE 30
#define LEAST_RIVAL_SHARE 0.25
#define DB_PER_RIVAL_SHARE 20
#define NO_PICTURE_DELAY_MS 1000

/* The search is simultaneous perturbation (Spall, 1992) on the constants' logarithms. Each link is
 * run twice, with all of them moved by this much in opposite, random directions. */
#define PERTURBATION 0.3
/* The constants then move by this much for each dB of difference, and less as the search ends. */
#define STEP_PER_DB 0.008
/* The difference between two runs on one link is limited, since one unlucky loss can decide it. */
#define MOST_DIFFERENCE_DB 2

static const struct constant {
    const char *name;
    size_t offset;
    double without; /* the value that turns its rule off, or NaN */
} constants[] = {
#define CONSTANT(name, value, without) {#name, offsetof(struct congestion_tuning, name), without},
#include "sender/link/congestion_constants.def"
#undef CONSTANT
};

static double *value_of(struct congestion_tuning *tuning, const struct constant *constant)
{
    return (double *)(void *)((char *)tuning + constant->offset);
}

struct link {
    struct schedule schedule;
    struct settings settings;
    uint64_t seed;
    bool has_rival;
};

/* Links alternate between the two series. One in four has a rival, and one in four carries JPEG
 * 2000. Those of the wide series have ceilings that suit CIF, 720p or 1080p. */
static void draw_link(struct link *link, uint64_t number)
{
    static const double ceilings_bps[] = {1e6, 3e6, 3e6, 8e6, 8e6, 20e6};
    struct rng rng = {number};
    struct option_table table = settings_table(PROGRAM_SENDER);
    options_preset(&table, &link->settings);
    link->settings.duration_ns = DURATION_NS;
    link->settings.codec = rng_below(&rng, 4) ? CODEC_SETTING_H264 : CODEC_SETTING_JPEG2000;
    link->settings.bitrate_bps = number % 2 ? ceilings_bps[rng_below(&rng, 6)] : 3e6;
    bool wants_rival = !rng_below(&rng, 4);
    do {
        link->seed = number % 2 * ROUGH_FIRST_WIDE + 1 + rng_below(&rng, ROUGH_FIRST_WIDE - 1);
        link->has_rival = rough_has_rivals(link->seed);
    } while (link->has_rival != wants_rival);
    schedule_clear(&link->schedule);
    link->schedule.count = 0;
    if (rough_generate(&link->schedule, link->seed) < 0) {
        fputs("out of memory\n", stderr);
        exit(EXIT_FAILURE);
    }
}

static double score_of(const struct model_result *result)
{
    double delay_ms = (result->delay_p50_ms + result->delay_p95_ms) / 2;
    double rival_share =
        result->rival_bps > 0 ? result->rival_bps / (result->rival_bps + result->carried_bps) : 1;
    return result->psnr_db - DB_PER_DELAY_MS * (isnan(delay_ms) ? NO_PICTURE_DELAY_MS : delay_ms) -
           DB_PER_FROZEN_SHARE * (isnan(result->frozen_share) ? 1 : result->frozen_share) -
           DB_PER_RIVAL_SHARE * MAX(LEAST_RIVAL_SHARE - rival_share, 0);
}

static struct model_result run(const struct link *link, const struct congestion_tuning *tuning)
{
    struct model_result result;
    struct error error;
    if (model_run(&(struct model_run){&link->settings, &link->schedule, tuning, link->seed},
                  &result, &error) < 0) {
        fprintf(stderr, "%s\n", error.text);
        exit(EXIT_FAILURE);
    }
    return result;
}

static double score(const struct link *link, const struct congestion_tuning *tuning)
{
    struct model_result result = run(link, tuning);
    return score_of(&result);
}

static double limited(double difference_db)
{
    return CLAMP(difference_db, -MOST_DIFFERENCE_DB, MOST_DIFFERENCE_DB);
}

static void search(struct link *link, uint64_t first, unsigned links,
                   struct congestion_tuning *tuning)
{
    struct rng rng = {first};
    for (unsigned i = 0; i < links; i++) {
        struct congestion_tuning up = *tuning, down = *tuning;
        double sign[COUNT_OF(constants)];
        for (size_t c = 0; c < COUNT_OF(constants); c++) {
            sign[c] = rng_below(&rng, 2) ? 1 : -1;
            *value_of(&up, &constants[c]) *= exp(PERTURBATION * sign[c]);
            *value_of(&down, &constants[c]) /= exp(PERTURBATION * sign[c]);
        }
        draw_link(link, first + i);
        double gain_db = score(link, &up) - score(link, &down);
        double step = STEP_PER_DB * (1 - (double)i / links) * limited(gain_db);
        for (size_t c = 0; c < COUNT_OF(constants); c++)
            *value_of(tuning, &constants[c]) *= exp(step * sign[c]);
    }
    for (size_t c = 0; c < COUNT_OF(constants); c++)
        printf("%s=%.2g\n", constants[c].name, *value_of(tuning, &constants[c]));
}

struct mean {
    double count, sum, squares;
};

static void mean_add(struct mean *mean, double value)
{
    if (!isnan(value))
        *mean = (struct mean){mean->count + 1, mean->sum + value, mean->squares + value * value};
}

static void mean_print(const struct mean *mean)
{
    double value = mean->sum / mean->count;
    printf(" %7.2f +- %4.2f", value,
           sqrt(MAX(mean->squares / mean->count - value * value, 0) / mean->count));
}

static void ablate(struct link *link, uint64_t first, unsigned links,
                   struct congestion_tuning *tuning)
{
    struct mean loss[COUNT_OF(constants)][2] = {0};
    for (unsigned i = 0; i < links; i++) {
        draw_link(link, first + i);
        double whole_db = score(link, tuning);
        for (size_t c = 0; c < COUNT_OF(constants); c++) {
            struct congestion_tuning without = *tuning;
            *value_of(&without, &constants[c]) = constants[c].without;
            if (!isnan(constants[c].without))
                mean_add(&loss[c][link->has_rival], limited(whole_db - score(link, &without)));
        }
    }
    printf("%-24s %15s %15s\n", "dB lost without", "alone", "with a rival");
    for (size_t c = 0; c < COUNT_OF(constants); c++) {
        if (isnan(constants[c].without))
            continue;
        printf("%-24s", constants[c].name);
        mean_print(&loss[c][false]);
        mean_print(&loss[c][true]);
        putchar('\n');
    }
}

static void print_means(struct link *link, uint64_t first, unsigned links,
                        struct congestion_tuning *tuning)
{
    struct mean means[2][5] = {0};
    for (unsigned i = 0; i < links; i++) {
        draw_link(link, first + i);
        struct model_result result = run(link, tuning);
        double values[] = {score_of(&result), result.psnr_db, 100 * result.frozen_share,
                           result.delay_p50_ms, result.delay_p95_ms};
        for (size_t v = 0; v < COUNT_OF(values); v++)
            mean_add(&means[link->has_rival][v], values[v]);
    }
    for (unsigned rival = 0; rival < 2; rival++) {
        const struct mean *mean = means[rival];
        printf("%s: score %.2f, %.2f dB, frozen %.1f %%, delay %.0f/%.0f ms\n",
               rival ? "with a rival" : "alone", mean[0].sum / mean[0].count,
               mean[1].sum / mean[1].count, mean[2].sum / mean[2].count,
               mean[3].sum / mean[3].count, mean[4].sum / mean[4].count);
    }
}

static bool set_constant(struct congestion_tuning *tuning, const char *text)
{
    for (size_t c = 0; c < COUNT_OF(constants); c++) {
        size_t length = strlen(constants[c].name);
        char *end;
        if (strncmp(text, constants[c].name, length) != 0 || text[length] != '=')
            continue;
        *value_of(tuning, &constants[c]) = strtod(text + length + 1, &end);
        return end > text + length + 1 && !*end;
    }
    return false;
}

int main(int argc, char **argv)
{
    static const struct {
        const char *name;
        void (*run)(struct link *, uint64_t, unsigned, struct congestion_tuning *);
    } commands[] = {{"search", search}, {"ablate", ablate}, {"score", print_means}};
    static struct link link;
    struct congestion_tuning tuning = congestion_default_tuning;
    for (int i = 4; i < argc; i++) {
        if (!set_constant(&tuning, argv[i])) {
            fprintf(stderr, "\"%s\" is not NAME=VALUE; congestion_constants.def has the names\n",
                    argv[i]);
            return EXIT_FAILURE;
        }
    }
    unsigned links = argc >= 4 ? (unsigned)strtoul(argv[3], NULL, 10) : 0;
    for (size_t i = 0; links && i < COUNT_OF(commands); i++) {
        if (strcmp(argv[1], commands[i].name) == 0 && wire_init() == 0) {
            commands[i].run(&link, strtoull(argv[2], NULL, 10), links, &tuning);
            schedule_clear(&link.schedule);
            return EXIT_SUCCESS;
        }
    }
    fputs("Usage: tune search|ablate|score FIRST LINKS [NAME=VALUE...]\n", stderr);
    return EXIT_FAILURE;
}
