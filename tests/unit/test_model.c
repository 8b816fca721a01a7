/* The channel model against the emulator's own losses and errors. */
#include "common/base/util.h"
#include "common/uep/model.h"
#include "tests/support/test.h"
#include "tools/emulator/damage.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define TRIALS 6000

static void assert_likely(double observed_count, double probability)
{
    double expected = TRIALS * probability, deviation = sqrt(expected * (1 - probability));
    assert_between(observed_count, expected - 4.5 * deviation - 2, expected + 4.5 * deviation + 2);
}

static struct channel parse(const char *text)
{
    struct channel channel;
    assert_int_equal(channel_parse(text, &channel, NULL), 0);
    return channel;
}

TEST(gilbert_and_gilbert_elliott_counts_hold_at_every_interleaving_depth)
{
    const struct channel channel =
        parse("loss=0.15,burst=5,ser=0.01,bad-ser=0.5,good-run=60,bad-run=9");
    const struct markov chains[] = {markov_gilbert(0.15, 5), channel_symbol_chain(&channel)};
    struct damage damage = {.rng = {1}};
    for (unsigned round = 0; round < 6; round++) {
        unsigned errors = round % 2, depth = 1 + round / 2 * (round / 2 + 1), steps = 40;
        double seen[41] = {0}, exact[41], total = 0;
        for (unsigned trial = 0; trial < TRIALS; trial++) {
            uint8_t hit[40 * 7 + 40] = {0};
            for (unsigned i = 0; !errors && i < steps * depth + 40; i++)
                hit[i] = damage_loses(&damage, &channel);
            if (errors)
                damage_symbols(&damage, &channel, hit, steps * depth + 40);
            unsigned count = 0;
            for (unsigned i = 0; i < steps; i++)
                count += hit[i * depth] != 0;
            seen[count]++;
        }
        struct markov chain = markov_interleave(chains[errors], depth);
        markov_counts(&chain, steps, exact);
        for (unsigned m = 0; m <= steps; m++) {
            assert_likely(seen[m], exact[m]);
            total += exact[m];
        }
        assert_between(total, 1 - 1e-9, 1 + 1e-9);
    }
}

/* By the rule itself: a codeword is repaired while 2 x errors + erasures <= n - k. */
static bool survives(const struct run *run, unsigned erased, struct damage *damage,
                     const struct channel *channel)
{
    for (unsigned x = 0; x < run->width; x++) {
        uint8_t word[255] = {0};
        unsigned errors = 0;
        damage_symbols(damage, channel, word, run->n - erased);
        for (unsigned i = 0; i < run->n; i++)
            errors += word[i] != 0;
        if (2 * errors + erased > (unsigned)run->n - run->k)
            return false;
    }
    return true;
}

TEST(prefixes_survive_errors_and_erasures_together_as_often_as_modelled)
{
    static const char *const channels[] = {"loss=0.2,burst=4", "ser=0.1",
                                           "loss=0.1,burst=3,ser=0.05"};
    static const struct piece pieces[] = {
        {{{120, 60, 4}}}, {{{120, 82, 6}}}, {{{120, 78, 3}}}, {{{120, 92, 5}}}};
    struct uep_model *model = malloc(sizeof *model);
    struct damage damage = {.rng = {2}};
    assert_non_null(model);
    for (size_t c = 0; c < COUNT_OF(channels); c++) {
        struct channel channel = parse(channels[c]);
        double seen[4] = {0}, exact[4];
        for (unsigned trial = 0; trial < TRIALS; trial++) {
            unsigned lost = 0;
            for (unsigned slice = 0; slice < 60; slice++)
                lost += damage_loses(&damage, &channel) && slice < 40;
            for (unsigned i = 0; i < 4 && survives(pieces[i].run, 3 * lost, &damage, &channel); i++)
                seen[i]++;
        }
        model_set(
            model,
            &(struct uep_channel){.loss = channel.loss, .burst = channel.burst, .ser = channel.ser},
            &(struct uep_grid){1, 40, 3, 18, 1});
        model_prefixes(model, MODEL_MEASURED, pieces, 4, exact);
        for (unsigned i = 0; i < 4; i++)
            assert_likely(seen[i], exact[i]);
        assert_between(exact[3], 0.05, 0.9);
        assert_between(model_failure(model, MODEL_MEASURED, pieces) + exact[0], 1 - 1e-5, 1 + 1e-5);
    }
    free(model);
}

TEST(a_short_code_fails_as_often_as_modelled)
{
    const struct channel channel = parse("loss=0.1,burst=2,ser=0.04");
    const struct piece piece = {{{48, 32, 5}}};
    struct uep_model *model = malloc(sizeof *model);
    struct damage damage = {.rng = {3}};
    double failures = 0;
    assert_non_null(model);
    for (unsigned trial = 0; trial < TRIALS; trial++) {
        unsigned lost = 0;
        for (unsigned row = 0; row < 48; row++)
            lost += damage_loses(&damage, &channel);
        failures += !survives(piece.run, lost, &damage, &channel);
    }
    model_set(model, &(struct uep_channel){.loss = 0.1, .burst = 2, .ser = 0.04},
              &(struct uep_grid){1, 80, 3, 100, 1});
    assert_likely(failures, model_failure(model, MODEL_MEASURED, &piece));
    free(model);
}

static double failure_with(struct uep_model *model, double burst, double repaired, unsigned parity)
{
    model_set(model, &(struct uep_channel){.loss = 0.15, .burst = burst, .repaired = repaired},
              &(struct uep_grid){1, 40, 1, 100, 1});
    return model_long_failure(model, MODEL_MEASURED, 40 - parity, 100);
}

TEST(a_repair_that_mostly_works_leaves_few_slices_short_and_one_that_does_not_changes_little)
{
    struct uep_model *model = malloc(sizeof *model);
    assert_non_null(model);
    for (unsigned burst = 1; burst <= 4; burst++) {
        for (unsigned tenths = 0; tenths < 10; tenths++) {
            failure_with(model, burst, tenths / 10.0, 0);
            assert_between(model->at_most[MODEL_MEASURED][40], 1 - 1e-9, 1 + 1e-9);
        }
        double plain = failure_with(model, burst, 0, 4);
        assert_between(failure_with(model, burst, 0.01, 4) / plain, 0.85, 1);
        assert_between(failure_with(model, burst, 0.97, 4) / failure_with(model, burst, 0.97, 0),
                       0.01, plain / failure_with(model, burst, 0, 0) / 2);
    }
    free(model);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(gilbert_and_gilbert_elliott_counts_hold_at_every_interleaving_depth),
        cmocka_unit_test(prefixes_survive_errors_and_erasures_together_as_often_as_modelled),
        cmocka_unit_test(a_short_code_fails_as_often_as_modelled),
        cmocka_unit_test(
            a_repair_that_mostly_works_leaves_few_slices_short_and_one_that_does_not_changes_little),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
