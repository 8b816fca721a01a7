/* The two cores together, in virtual time. */
#include "common/base/rng.h"
#include "tests/support/rig.h"
#include "tests/support/test.h"

#include <stdio.h>

static const struct emulator_stats *forward(const struct rig *rig)
{
    return emulator_stats(rig->world.path[0][FORWARD]);
}

TEST(a_clean_link_shows_every_frame_at_the_set_latency_and_ends_with_the_input)
{
    struct rig *rig = rig_new("0s delay=30ms", 1);
    rig->frames = 60;
    rig->decode = true;
    rig_start(rig);
    struct rig_window all = rig_run(rig, 4);
    assert_int_equal(all.pictures, 60);
    assert_int_equal(all.empty, 0);
    assert_between(rig_psnr(all), 55, 100);
    assert_between(all.least_latency_ns, SECONDS(0.1499), SECONDS(0.1501));
    assert_between(all.most_latency_ns, SECONDS(0.1499), SECONDS(0.1501));
    assert_int_equal(rig_receiver(rig).state, RECEIVER_ENDED);
    rig_free(rig);
}

TEST(any_settings_stay_under_the_ceiling_and_deliver)
{
    struct rng rng = {5};
    for (unsigned round = 0; round < 24; round++) {
        static const char *const links[] = {"0s delay=5ms", "0s loss=0.1,burst=2,delay=80ms",
                                            "0s loss=0.05,jitter=15ms,duplicate=0.1,delay=70ms",
                                            "0s ber=2e-4,delay=10ms"};
        static const double rates[] = {300e3, 1e6, 4e6, 40e6};
        struct rig *rig = rig_new(links[round % 4], round);
        struct sender_tuning *tuning = &rig->config.tuning;
        tuning->bitrate_bps = rates[rng_below(&rng, 4)];
        tuning->latency = latency_fixed((120 + rng_below(&rng, 300)) * NS_PER_MS);
        tuning->policy =
            (struct uep_policy){rng_below(&rng, UEP_LAYERED + 1), rng_below(&rng, 3) == 0, 0, 0};
        rig->config.packet_bytes = 640 + rng_below(&rng, 1361);
        rig->config.salvage = round % 4 == 3;
        rig->decode = true;
        rig_start(rig);
        rig_run(rig, 1);
        struct rig_window window = rig_run(rig, 2.2);
        /* Frames are released once whole, so a change of interleaving moves some out of the window.
         */
        if (window.empty > 2 ||
            window.frames < 36 - 30.0 * (double)tuning->latency.most_ns / NS_PER_S)
            fail_msg("round %u: %u pictures in %u frames", round, window.pictures, window.frames);
        assert_between(8.0 * forward(rig)->peak_bytes / tuning->bitrate_bps, 0.88, 1);
        rig_free(rig);
    }
}

TEST(loss_and_burst_length_are_estimated_despite_reordering_and_duplicates)
{
    struct rig *rig = rig_new("0s loss=0.15,burst=3,jitter=20ms,duplicate=0.1,delay=100ms", 2);
    rig->config.tuning.bitrate_bps = 8e6;
    rig_start(rig);
    rig_run(rig, 8);
    assert_between(rig_sender(rig).channel.loss, 0.13, 0.17);
    assert_between(rig_sender(rig).channel.burst, 2.5, 3.5);
    assert_int_equal(rig_receiver(rig).sessions, 1);
    rig_free(rig);
}

TEST(the_symbol_error_rate_settles_within_two_seconds_and_the_profile_follows)
{
    static const double rates[] = {1e-3, 1e-1, 1e-3, 3e-2, 1e-1, 1e-2, 6e-2, 3e-3};
    char text[512] = "";
    for (size_t i = 0; i < COUNT_OF(rates); i++)
        snprintf(text + strlen(text), sizeof text - strlen(text), "%zus ser=%g,delay=10ms;", 2 * i,
                 rates[i]);
    struct rig *rig = rig_new(text, 3);
    rig->config.salvage = true;
    rig->config.tuning.policy.allocator = UEP_CLOSED_FORM;
    rig->config.tuning.bitrate_bps = 5e6;
    rig->config.tuning.fixed_rate = true;
    rig_set_size(rig, 192, 144);
    rig_start(rig);
    struct uep_outcome before = {0};
    for (size_t i = 0; i < COUNT_OF(rates); i++) {
        rig_run(rig, 2.0 * (double)i + 1.5);
        struct rig_window settled = rig_run(rig, 2.0 * (double)i + 2);
        struct sender_stats stats = rig_sender(rig);
        assert_between(stats.channel.ser, 0.8 * rates[i], 1.2 * rates[i]);
        assert_between(settled.pictures, 14, 16);
        if (i) {
            bool worse = rates[i] > rates[i - 1];
            /* s also follows the depth of interleaving, which a small step may not outweigh. */
            if (MAX(rates[i], rates[i - 1]) > 9 * MIN(rates[i], rates[i - 1]))
                assert_int_equal(stats.outcome.s < before.s, worse);
            assert_int_equal(stats.outcome.code_rate < before.code_rate, worse);
        }
        before = stats.outcome;
    }
    rig_free(rig);
}

static unsigned pictures_with(const char *link, bool salvage)
{
    struct rig *rig = rig_new(link, 4);
    rig->config.salvage = salvage;
    rig->decode = true;
    rig_start(rig);
    rig_run(rig, 1.5);
    unsigned pictures = rig_run(rig, 3.5).pictures;
    rig_free(rig);
    return pictures;
}

TEST(salvage_gives_pictures_where_every_packet_is_damaged)
{
    assert_between(pictures_with("0s ber=1e-3,delay=10ms", true), 58, 61);
    assert_between(pictures_with("0s ber=1e-3,delay=10ms", false), 0, 15);
}

TEST(a_receiver_joins_a_running_stream_with_or_without_a_return_path)
{
    static const char *const links[] = {"0s delay=10ms", "0s delay=10ms return none",
                                        "0s loss=0.2,delay=100ms", "0s loss=0.2 return none"};
    for (unsigned i = 0; i < 2 * COUNT_OF(links); i++) {
        struct rig *rig = rig_new(links[i / 2], i);
        rig->config.tuning.has_assume = true;
        rig->config.tuning.assume.loss = 0.2;
        /* Half the receivers take the place of one that the sender was hearing. */
        if (i % 2)
            assert_int_equal(world_start_receiver(&rig->world, 0, 0), 0);
        rig_start_sender(rig, 0, 1);
        rig_run(rig, 1.3);
        rig->stream = 0;
        assert_int_equal(world_start_receiver(&rig->world, 0, 0), 0);
        assert_between(rig_run(rig, 3.3).first_picture_ns, SECONDS(1.3),
                       SECONDS(i < 4 ? 1.65 : 2.1));
        rig_free(rig);
    }
}

TEST(a_restarted_sender_is_shown_within_a_second)
{
    for (unsigned one_way = 0; one_way < 2; one_way++) {
        struct rig *rig = rig_new(one_way ? "0s delay=10ms return none" : "0s delay=10ms", 6);
        rig_start(rig);
        rig_run(rig, 2);
        rig_start_sender(rig, 0, 1);
        rig_run(rig, 2.3);
        assert_between(rig_run(rig, 4).first_picture_ns, SECONDS(2.3), SECONDS(2.85));
        assert_int_equal(rig_receiver(rig).sessions, 2);
        rig_free(rig);
    }
}

TEST(an_outage_repeats_pictures_and_ends_without_stale_ones)
{
    struct rig *rig = rig_new("0s delay=10ms; 1s loss=1; 11s delay=10ms", 7);
    rig->config.tuning.bitrate_bps = 500e3;
    rig_start(rig);
    rig_run(rig, 2);
    struct rig_window during = rig_run(rig, 11), after = rig_run(rig, 13);
    assert_int_equal(during.pictures, 0);
    assert_between(during.empty, 269, 271);
    assert_between(after.first_picture_ns, SECONDS(11), SECONDS(11.2));
    assert_between(after.frames, 59, 64);
    assert_between(after.most_latency_ns, SECONDS(0.12), SECONDS(0.14));
    rig_free(rig);
}

TEST(counters_timestamps_and_key_epochs_wrap_unseen)
{
    struct rig *rig = rig_new("0s jitter=4ms,delay=10ms", 8);
    rig->config.first_counter = (UINT64_C(1) << 32) - 200;
    rig->config.first_ticks = UINT32_MAX - 120000;
    rig->world.sender[0].first_number = (UINT64_C(1) << 32) - 45;
    rig_start(rig);
    struct rig_window all = rig_run(rig, 3);
    assert_between(all.pictures, 88, 90);
    assert_int_equal(all.empty, 0);
    assert_int_equal(rig_sender(rig).receivers, 1);
    rig_free(rig);
}

TEST(a_slow_host_skips_frames_evenly_and_spends_the_same_bytes)
{
    struct rig *rig = rig_new("0s delay=10ms", 9);
    rig->config.tuning.latency = latency_fixed(200 * NS_PER_MS);
    rig_start(rig);
    sender_set_pace(rig->world.sender[0].core, 46 * NS_PER_MS);
    rig_run(rig, 3);
    for (unsigned tenth = 33; tenth < 60; tenth += 3) {
        struct rig_window window = rig_run(rig, tenth / 10.0);
        assert_between(window.pictures, 5, 7);
        assert_between(window.most_latency_ns, SECONDS(0.209), SECONDS(0.211));
        assert_between(8.0 * window.bytes[FORWARD] / 0.3, 1.92e6, 2.04e6);
    }
    rig_free(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_clean_link_shows_every_frame_at_the_set_latency_and_ends_with_the_input),
        cmocka_unit_test(any_settings_stay_under_the_ceiling_and_deliver),
        cmocka_unit_test(loss_and_burst_length_are_estimated_despite_reordering_and_duplicates),
        cmocka_unit_test(the_symbol_error_rate_settles_within_two_seconds_and_the_profile_follows),
        cmocka_unit_test(salvage_gives_pictures_where_every_packet_is_damaged),
        cmocka_unit_test(a_receiver_joins_a_running_stream_with_or_without_a_return_path),
        cmocka_unit_test(a_restarted_sender_is_shown_within_a_second),
        cmocka_unit_test(an_outage_repeats_pictures_and_ends_without_stale_ones),
        cmocka_unit_test(counters_timestamps_and_key_epochs_wrap_unseen),
        cmocka_unit_test(a_slow_host_skips_frames_evenly_and_spends_the_same_bytes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
