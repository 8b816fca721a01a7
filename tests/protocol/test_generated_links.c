/* Bounds on seeded subsets of the generated links, with a model for the codec. One link's figures
 * jump with any change of timing, so the bounds are on means. */
#include "common/base/util.h"
#include "common/wire/keys.h"
#include "tests/support/test.h"
#include "tools/emulator/rough.h"
#include "tools/sim/model_run.h"

#include <stdlib.h>

/* Returns the means over so many links from `seed` on: those with rivals, or those without. */
static struct model_result mean_of(uint64_t seed, unsigned links, bool rivals, double ceiling_bps)
{
    static struct settings settings;
    struct option_table table = settings_table(PROGRAM_SENDER);
    options_preset(&table, &settings);
    settings.bitrate_bps = ceiling_bps;
    settings.duration_ns = 20 * NS_PER_S;
    assert_int_equal(wire_init(), 0);

    struct model_result mean = {0}, one;
    for (unsigned done = 0; done < links; seed++) {
        if (rough_has_rivals(seed) != rivals)
            continue;
        struct schedule *schedule = calloc(1, sizeof *schedule);
        struct error error;
        assert_non_null(schedule);
        assert_int_equal(rough_generate(schedule, seed), 0);
        settings.codec = done++ % 4 ? CODEC_SETTING_H264 : CODEC_SETTING_JPEG2000;
        assert_int_equal(
            model_run(&(struct model_run){&settings, schedule, NULL, seed}, &one, &error), 0);
        mean.psnr_db += one.psnr_db / links;
        mean.frozen_share += one.frozen_share / links;
        mean.delay_p50_ms += one.delay_p50_ms / links;
        mean.delay_p95_ms += one.delay_p95_ms / links;
        mean.carried_bps += one.carried_bps / links;
        mean.rival_bps += one.rival_bps / links;
        schedule_clear(schedule);
        free(schedule);
    }
    return mean;
}

static void expect(struct model_result mean, double db, double frozen, double p50_ms, double p95_ms)
{
    assert_between(mean.psnr_db, db, db + 3);
    assert_between(mean.frozen_share, 0, frozen);
    assert_between(mean.delay_p50_ms, 0, p50_ms);
    assert_between(mean.delay_p95_ms, 0, p95_ms);
}

TEST(rough_links_keep_their_picture_and_delay)
{
    expect(mean_of(7001, 20, false, 3e6), 38.8, 0.03, 140, 260);
}

TEST(links_of_any_width_with_outages_and_managed_queues_do_too)
{
    expect(mean_of(ROUGH_FIRST_WIDE + 7001, 16, false, 8e6), 33.5, 0.11, 180, 420);
}

TEST(beside_a_rival_on_a_varying_link_both_get_a_share)
{
    struct model_result mean = mean_of(7001, 10, true, 3e6);
    expect(mean, 29.5, 0.21, 270, 720);
    assert_between(mean.carried_bps / (mean.carried_bps + mean.rival_bps), 0.25, 0.75);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(rough_links_keep_their_picture_and_delay),
        cmocka_unit_test(links_of_any_width_with_outages_and_managed_queues_do_too),
        cmocka_unit_test(beside_a_rival_on_a_varying_link_both_get_a_share),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
