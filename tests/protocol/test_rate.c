/* Rate control, in virtual time. */
#include "common/base/rng.h"
#include "tests/support/rig.h"
#include "tests/support/test.h"

#include <stdio.h>

static const struct emulator_stats *forward(const struct rig *rig)
{
    return emulator_stats(rig->world.path[0][FORWARD]);
}

/* What passed the bottleneck from now until `seconds`. */
static double carried_bps(struct rig *rig, double seconds)
{
    double before = (double)forward(rig)->carried_bytes, since = (double)rig->world.now_ns / 1e9;
    rig_run(rig, seconds);
    return 8 * ((double)forward(rig)->carried_bytes - before) / (seconds - since);
}

static struct rig *start(const char *schedule, double ceiling_bps, uint64_t seed)
{
    struct rig *rig = rig_new(schedule, seed);
    rig->config.tuning.bitrate_bps = ceiling_bps;
    rig_start(rig);
    return rig;
}

TEST(a_high_ceiling_fills_the_link_without_filling_a_deep_queue)
{
    for (unsigned i = 0; i < 8; i++) {
        char link[100];
        double capacity = i & 4 ? 4e6 : 1e6;
        snprintf(link, sizeof link, "0s rate=%g,queue=300ms,loss=%g,delay=%dms", capacity,
                 i & 1 ? 0.2 : 0, i & 2 ? 60 : 10);
        struct rig *rig = start(link, 4 * capacity, i);
        rig_run(rig, 3);
        struct emulator_stats before = *forward(rig), since;
        assert_between(carried_bps(rig, 15) / capacity, 0.96, 1.01);
        since = *forward(rig);
        since.carried -= before.carried;
        for (unsigned ms = 0; ms < EMULATOR_QUEUE_BINS; ms++)
            since.queue_ms[ms] -= before.queue_ms[ms];
        assert_between(emulator_queue_ms(&since, 0.95), 0, 45);
        rig_free(rig);
    }
}

TEST(loss_with_flat_delay_raises_protection_and_leaves_the_rate_alone)
{
    struct rig *rig = rig_new("0s delay=100ms; 2s loss=0.25,burst=2,delay=100ms", 1);
    rig->config.tuning.bitrate_bps = 3e6;
    rig_set_size(rig, 192, 144);
    rig_start(rig);
    rig_run(rig, 2);
    double clean = rig_sender(rig).outcome.code_rate;
    assert_between(carried_bps(rig, 12), 2.9e6, 3e6);
    assert_between(rig_sender(rig).outcome.code_rate, 0.48, clean - 0.35);
    rig_free(rig);
}

TEST(pictures_follow_a_fall_to_two_fifths_and_the_rate_its_return)
{
    for (unsigned i = 0; i < 4; i++) {
        char link[200];
        int delay_ms = i & 1 ? 100 : 10, queue_ms = i & 2 ? 400 : 50;
        snprintf(link, sizeof link,
                 "0s rate=4M,delay=%dms; 4s rate=1.6M,delay=%dms,queue=%dms; 9s rate=4M,delay=%dms",
                 delay_ms, delay_ms, queue_ms, delay_ms);
        struct rig *rig = start(link, 4e6, i);
        double deadline = 4.5 + 2e-3 * delay_ms;
        rig_run(rig, deadline - 0.07);

        assert_between(rig_run(rig, deadline).pictures, 1, 10);
        assert_between(rig_run(rig, deadline + 2).empty, 0, 1);
        rig_run(rig, 13.5);
        assert_between(carried_bps(rig, 14), 3.85e6, 4e6);
        rig_free(rig);
    }
}

TEST(two_senders_on_one_bottleneck_each_get_over_two_fifths)
{
    for (unsigned late = 0; late <= 5; late += 5) {
        struct rig *rig = start("0s rate=3M,delay=20ms", 6e6, late);
        struct sender_stats before[2], after;
        rig_run(rig, late + 0.1);
        assert_int_equal(world_start_receiver(&rig->world, 1, 0), 0);
        rig_start_sender(rig, 1, 2);
        rig_run(rig, late + 8);
        for (unsigned i = 0; i < 2; i++)
            sender_get_stats(rig->world.sender[i].core, rig->world.now_ns, &before[i]);
        rig_run(rig, late + 18);
        for (unsigned i = 0; i < 2; i++) {
            sender_get_stats(rig->world.sender[i].core, rig->world.now_ns, &after);
            assert_between(8.0 * (double)(after.bytes - before[i].bytes) / 10, 1.25e6, 1.75e6);
        }
        rig_free(rig);
    }
}

TEST(a_policer_is_found_and_left_behind_when_it_goes)
{
    static const char *const links[] = {"0s police=1M,delay=20ms; 14s delay=20ms",
                                        "0s police=2.5M,delay=20ms; 14s delay=20ms"};
    for (unsigned i = 0; i < 2; i++) {
        struct rig *rig = start(links[i], 3e6, i);
        rig_run(rig, 5);
        struct emulator_stats before = *forward(rig);
        assert_between(carried_bps(rig, 14) / (i ? 2.5e6 : 1e6), 0.96, 1.01);
        assert_between((double)(forward(rig)->policed - before.policed) /
                           (double)(forward(rig)->offered - before.offered),
                       0, 0.05);
        rig_run(rig, 27);
        assert_between(carried_bps(rig, 28), 2.9e6, 3e6);
        rig_free(rig);
    }
}

TEST(a_fixed_rate_ignores_the_queue)
{
    struct rig *rig = rig_new("0s rate=1M", 1);
    rig->config.tuning.fixed_rate = true;
    rig_start(rig);
    rig_run(rig, 1);
    assert_between(8.0 * (double)rig_run(rig, 2).bytes[FORWARD], 1.9e6, 2e6);
    rig_free(rig);
}

TEST(lost_feedback_falls_back_to_the_assumed_channel_and_a_cautious_rate_and_recovers)
{
    struct rig *rig = rig_new("0s delay=10ms; 2s delay=10ms return none; 6s delay=10ms", 1);
    rig->config.tuning.has_assume = true;
    rig->config.tuning.assume.loss = 0.15;
    rig_start(rig);
    rig_run(rig, 2);
    assert_between(rig_run(rig, 3.1).pictures, 28, 35);
    assert_between(rig_run(rig, 6).empty, 0, 0);
    struct sender_stats deaf = rig_sender(rig);
    assert_between(deaf.channel.loss, 0.149, 0.151);
    assert_between(deaf.rate_bps, 0.9e6, 1.1e6);
    assert_false(deaf.repairable);
    rig_run(rig, 10);
    assert_between(rig_sender(rig).channel.loss, 0, 0.001);
    assert_between(rig_sender(rig).rate_bps, 2e6, 2e6);
    rig_free(rig);
}

TEST(a_longer_path_is_not_taken_for_a_queue_for_long)
{
    struct rig *rig = start("0s delay=10ms; 2s delay=200ms", 2e6, 1);
    rig_run(rig, 5);
    assert_between(rig_run(rig, 16).empty, 0, 1);
    assert_between(rig_sender(rig).rate_bps, 1.95e6, 2e6);
    rig_free(rig);
}

TEST(pictures_keep_coming_over_a_link_that_stalls_and_swings)
{
    struct rig *rig = rig_new("0s delay=25ms", 1);
    struct rng rng = {3};
    uint32_t slots[20000], count = 0;
    for (uint32_t ms = 0; ms < 30000;) {
        uint32_t end = ms + 300 + rng_below(&rng, 1500), gap = 3 + rng_below(&rng, 22);
        while (ms < end)
            slots[count++] = ms += rng_below(&rng, 2 * gap + 1);
        ms += rng_below(&rng, 4) ? 0 : 250;
    }
    rig->schedule.capacity = (struct trace){slots, count};
    rig->config.tuning.bitrate_bps = 8e6;
    rig->config.tuning.latency = latency_fixed(300 * NS_PER_MS);
    rig_start(rig);
    rig_run(rig, 3);
    unsigned pictures = 0;
    for (unsigned second = 4; second <= 29; second++) {
        struct rig_window window = rig_run(rig, second);
        assert_between(window.pictures, 15, 38);
        pictures += window.pictures;
    }
    assert_between(pictures, 730, 790);
    assert_between(8.0 * (double)forward(rig)->carried_bytes / 29 /
                       trace_mean_bps(&rig->schedule.capacity),
                   0.75, 1);
    rig_free(rig);
}

TEST(neither_jitter_nor_a_spell_of_heavy_loss_is_taken_for_a_narrow_link)
{
    static const char *const links[] = {
        "0s loss=0.25,jitter=30ms,delay=100ms", "0s jitter=30ms,delay=5ms",
        "0s delay=10ms; 2s loss=0.85,delay=10ms return delay=10ms; 2.8s delay=10ms"};
    for (unsigned i = 0; i < 3 * COUNT_OF(links); i++) {
        double ceiling_bps = i % 3 ? i % 3 * 2e6 : 500e3;
        struct rig *rig = start(links[i / 3], ceiling_bps, i);
        rig_run(rig, 7);
        assert_between(carried_bps(rig, 10) / ceiling_bps, 0.95, 1);
        rig_free(rig);
    }
}

TEST(bursts_of_lost_reports_are_not_taken_for_a_stalled_link)
{
    struct rig *rig = rig_new("0s loss=0.1,burst=4,delay=100ms", 11);
    rig->config.tuning.bitrate_bps = 3e6;
    rig_start(rig);
    rig_run(rig, 3);
    for (unsigned tenth = 31; tenth < 400; tenth++) {
        rig_run(rig, tenth / 10.0);
        assert_between(rig_sender(rig).rate_bps, 2.4e6, 3e6);
    }
    rig_free(rig);
}

TEST(a_narrow_satellite_link_is_not_underrated_while_its_queue_drains)
{
    for (unsigned kbps = 140; kbps <= 260; kbps += 40) {
        char link[100];
        snprintf(link, sizeof link, "0s rate=%uk,delay=300ms", kbps);
        struct rig *rig = rig_new(link, 1);
        rig_set_size(rig, 64, 64);
        rig->config.tuning.bitrate_bps = 400e3;
        rig->config.tuning.latency = latency_fixed(SECONDS(1));
        rig_start(rig);
        rig_run(rig, 10);
        assert_between(carried_bps(rig, 50) / (kbps * 1e3), 0.97, 1.01);
        rig_free(rig);
    }
}

TEST(thinned_frames_fill_the_rate_whatever_their_gaps_and_grids)
{
    static const enum uep_allocator allocators[] = {UEP_AUTO, UEP_ALJC};
    for (unsigned i = 0; i < 6; i++) {
        struct rig *rig = rig_new("0s delay=300ms", i);
        double rate_bps = 120e3 + 20e3 * i;
        rig_set_size(rig, 352, 288);
        rig->config.tuning.bitrate_bps = rate_bps;
        rig->config.tuning.latency = latency_fixed(SECONDS(1));
        rig->config.tuning.policy.allocator = allocators[i % 2];
        /* A still scene is thinned as far as it may be, which is to 1.2 times min-fps. */
        double fps = 12 + 2 * i;
        rig->config.tuning.min_fps = fps / 1.2;
        rig->camera = rig_still_camera;
        rig_start(rig);
        rig_run(rig, 3);
        assert_between(rig_sender(rig).fps, fps - 0.1, fps + 0.1);
        /* The ceiling keeps room for one packet in each second. */
        assert_between(carried_bps(rig, 7) / (rate_bps - 8 * 1228), 0.975, 1.01);
        rig_free(rig);
    }
}

TEST(the_bursts_of_a_cellular_link_are_not_taken_for_its_capacity)
{
    unsigned pictures = 0;
    for (unsigned seed = 0; seed < 3; seed++) {
        struct rig *rig = rig_new(seed ? "0s delay=45ms" : "0s delay=20ms", seed);
        struct rng rng = {seed};
        uint32_t slots[20000], count = 0;
        for (uint32_t ms = 0; ms < 30000; ms += 10 + rng_below(&rng, 120))
            for (unsigned burst = 1 + rng_below(&rng, 24); burst--;)
                slots[count++] = ms += 1 + rng_below(&rng, 4);
        rig->schedule.capacity = (struct trace){slots, count};
        rig->config.tuning.bitrate_bps = 8e6;
        rig->config.tuning.latency = latency_fixed(300 * NS_PER_MS);
        rig_start(rig);
        rig_run(rig, 9);
        assert_between(carried_bps(rig, 19) / trace_mean_bps(&rig->schedule.capacity), 0.7, 1);
        pictures += rig_run(rig, 29).pictures;
        rig_free(rig);
    }
    assert_between(pictures, 870, 903);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_high_ceiling_fills_the_link_without_filling_a_deep_queue),
        cmocka_unit_test(loss_with_flat_delay_raises_protection_and_leaves_the_rate_alone),
        cmocka_unit_test(pictures_follow_a_fall_to_two_fifths_and_the_rate_its_return),
        cmocka_unit_test(two_senders_on_one_bottleneck_each_get_over_two_fifths),
        cmocka_unit_test(a_policer_is_found_and_left_behind_when_it_goes),
        cmocka_unit_test(a_fixed_rate_ignores_the_queue),
        cmocka_unit_test(
            lost_feedback_falls_back_to_the_assumed_channel_and_a_cautious_rate_and_recovers),
        cmocka_unit_test(a_longer_path_is_not_taken_for_a_queue_for_long),
        cmocka_unit_test(pictures_keep_coming_over_a_link_that_stalls_and_swings),
        cmocka_unit_test(neither_jitter_nor_a_spell_of_heavy_loss_is_taken_for_a_narrow_link),
        cmocka_unit_test(bursts_of_lost_reports_are_not_taken_for_a_stalled_link),
        cmocka_unit_test(a_narrow_satellite_link_is_not_underrated_while_its_queue_drains),
        cmocka_unit_test(thinned_frames_fill_the_rate_whatever_their_gaps_and_grids),
        cmocka_unit_test(the_bursts_of_a_cellular_link_are_not_taken_for_its_capacity),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
