/* Several paths, and several cards that hear one. */
#include "tests/support/rig.h"
#include "tests/support/scene.h"
#include "tests/support/test.h"

#include <math.h>
#include <stdio.h>

static const struct path_config plain = {true, .ip_header_bytes = IP_UDP_BYTES};

static const struct emulator_stats *link_stats(const struct rig *rig, unsigned link)
{
    return emulator_stats(rig->world.path[link][FORWARD]);
}

static void set_path(struct rig *rig, unsigned path, struct path_config config)
{
    sender_set_path(rig->world.sender[0].core, rig->world.now_ns, path, &config);
}

/* With noise, so that it fills any budget. */
static void use_predictive_codec(struct rig *rig)
{
    for (unsigned i = 0; i < RIG_PICTURES; i++) {
        picture_unref(rig->picture[i]);
        rig->picture[i] = scene_picture(&rig->config.format, SCENE_NOISE, i, 0);
    }
    rig->config.codec = &traits_h264;
    rig->checks_chain = true;
}

/* `second` may be NULL. */
static struct rig *bonded_rig(const char *first, const char *second, double ceiling_bps,
                              uint64_t seed)
{
    struct rig *rig = rig_new(first, seed);
    rig_set_size(rig, 128, 96);
    rig->world.bonded = true;
    rig->config.tuning.latency = LATENCY_AUTO;
    rig->config.tuning.bitrate_bps = ceiling_bps;
    if (second)
        rig_add_link(rig, 1, second);
    return rig;
}

static void start(struct rig *rig)
{
    rig_start(rig);
    if (rig->more[1])
        set_path(rig, 1, plain);
}

/* What each of two links carries from now until then. */
static struct rig_window run_and_weigh(struct rig *rig, double until_s, double bps[2])
{
    double seconds = until_s - (double)rig->world.now_ns / NS_PER_S;
    for (unsigned i = 0; i < 2; i++)
        bps[i] = -8.0 * (double)link_stats(rig, i)->carried_bytes / seconds;
    struct rig_window window = rig_run(rig, until_s);
    for (unsigned i = 0; i < 2; i++)
        bps[i] += 8.0 * (double)link_stats(rig, i)->carried_bytes / seconds;
    return window;
}

static struct rig *steady_pair(unsigned dying, double from_s, double until_s, uint64_t seed)
{
    static const char *const channel[] = {"rate=2M,delay=15ms", "rate=3M,delay=60ms"};
    char link[2][200];
    for (unsigned i = 0; i < 2; i++)
        snprintf(link[i], sizeof link[i], i == dying ? "0s %s; %gs %s,loss=1; %gs %s" : "0s %s",
                 channel[i], from_s, channel[i], until_s, channel[i]);
    return bonded_rig(link[0], link[1], 6e6, seed);
}

TEST(two_steady_paths_carry_nearly_their_sum)
{
    for (unsigned i = 0; i < 2; i++) {
        struct rig *rig = steady_pair(2, 0, 0, i);
        double bps[2];
        rig->config.tuning.latency = i ? latency_fixed(200 * NS_PER_MS) : LATENCY_AUTO;
        start(rig);
        rig_run(rig, 2);
        assert_int_equal(run_and_weigh(rig, 7, bps).empty, 0);
        assert_between(bps[0] + bps[1], 4.85e6, 5e6);
        assert_between(rig_receiver(rig).path[1].extra_delay_ns, SECONDS(0.04), SECONDS(0.05));
        assert_between(rig_receiver(rig).arrival_bps, 4.7e6, 5e6);
        rig_free(rig);
    }
}

TEST(when_either_path_dies_the_wait_is_short_and_it_is_used_again_on_its_return)
{
    for (unsigned i = 0; i < 8; i++) {
        bool predictive = i & 2;
        double from_s = 2 + 0.137 * i, until_s = from_s + (i & 4 ? 6 : 1.5), bps[2];
        struct rig *rig = steady_pair(i % 2, from_s, until_s, i);
        if (predictive)
            use_predictive_codec(rig);
        start(rig);
        rig_run(rig, 1.9);
        struct rig_window window = rig_run(rig, until_s + 1.5);
        assert_between(window.most_gap_ns, 0, SECONDS(predictive ? 0.22 : 0.16));
        run_and_weigh(rig, until_s + 2, bps);
        assert_between(bps[i % 2] / (i % 2 ? 3e6 : 2e6), predictive ? 0.65 : 0.88, 1.04);
        rig_free(rig);
    }
}

static double cost_db(const char *second, double ceiling_bps, bool fixed)
{
    struct rig *rig = bonded_rig("0s rate=2M,delay=20ms", second, ceiling_bps, 1);
    rig->config.tuning.latency = fixed ? latency_fixed(120 * NS_PER_MS) : LATENCY_AUTO;
    start(rig);
    rig_run(rig, 4); /* past the search for the rate, which alone moves a run by half a decibel */
    rig->decode = true;
    struct rig_window window = rig_run(rig, 9);
    assert_between(window.most_latency_ns, 0, SECONDS(fixed ? 0.145 : 0.12));
    rig_free(rig);
    return -rig_psnr(window);
}

TEST(a_very_bad_path_costs_a_good_one_nothing)
{
    static const char *const bad[] = {"0s rate=2M,delay=10ms,loss=0.4", "0s rate=2M,delay=500ms"};
    for (unsigned i = 0; i < 4; i++) {
        double ceiling_bps = i % 2 ? 4e6 : 1.5e6, alone_db = cost_db(NULL, ceiling_bps, i / 2);
        for (size_t b = 0; b < COUNT_OF(bad); b++)
            assert_between(cost_db(bad[b], ceiling_bps, i / 2) - alone_db, -1.6, 0.3);
    }
}

TEST(a_path_is_idle_only_while_its_loss_lasts_and_never_for_that_of_its_start)
{
    static const char *const second[] = {"0s rate=2M,delay=10ms,loss=0.4; 6s rate=2M,delay=10ms",
                                         "0s rate=600k,delay=10ms"};
    for (unsigned i = 0; i < 4; i++) {
        struct rig *rig = bonded_rig("0s rate=2M,delay=20ms", second[i % 2], 4e6, i);
        double bps[2];
        start(rig);
        rig_run(rig, 3);
        run_and_weigh(rig, 6, bps);
        assert_between(bps[1], i % 2 ? 560e3 : 0, i % 2 ? 620e3 : 40e3);
        rig_run(rig, 11);
        run_and_weigh(rig, 12, bps);
        assert_between(bps[1], i % 2 ? 560e3 : 1.85e6, i % 2 ? 620e3 : 2.05e6);
        rig_free(rig);
    }
}

TEST(the_ceiling_holds_over_all_paths_and_each_cap_over_its_own)
{
    for (unsigned one_way = 0; one_way <= 1; one_way++) {
        const char *link = one_way ? "0s delay=10ms return none" : "0s delay=10ms";
        struct rig *rig = bonded_rig(link, link, 2e6, 1);
        rig_start(rig);
        for (unsigned i = 0; i < 2; i++)
            set_path(rig, i,
                     (struct path_config){true, false, 1.2e6, .ip_header_bytes = IP_UDP_BYTES});
        rig_run(rig, 1.5);
        for (unsigned t = 2; t < 5; t++) {
            struct rig_window window = rig_run(rig, t + 0.5);
            assert_between(8.0 * (double)window.bytes[FORWARD], 1.88e6, 2e6);
            assert_between(window.pictures, 29, 31);
        }
        for (unsigned i = 0; i < 2; i++)
            assert_between(8.0 * (double)link_stats(rig, i)->peak_bytes, 0.78e6, 1.2e6);
        rig_free(rig);
    }
}

TEST(a_backup_carries_next_to_nothing_except_while_the_other_is_dead)
{
    struct rig *rig = bonded_rig("0s delay=40ms,rate=1M; 8s loss=1; 11s delay=40ms,rate=1M",
                                 "0s delay=10ms", 2e6, 1);
    double bps[2];
    rig_start(rig);
    set_path(rig, 1, (struct path_config){true, true, 0, .ip_header_bytes = IP_UDP_BYTES});
    rig_run(rig, 2);
    run_and_weigh(rig, 8, bps);
    assert_between(bps[1], 800, 1300);
    assert_between(run_and_weigh(rig, 11, bps).most_gap_ns, 0, SECONDS(0.28));
    assert_between(bps[1], 1.35e6, 2e6);
    rig_run(rig, 13);
    run_and_weigh(rig, 15, bps);
    assert_between(bps[0], 0.95e6, 1.01e6);
    assert_between(bps[1], 800, 1300);

    /* Nor is it spent for long on a receiver that has been switched off. */
    rig->world.receiver[0].paused_until_ns = NEVER_NS;
    rig_run(rig, 26);
    run_and_weigh(rig, 28, bps);
    assert_between(bps[1], 0, 1300);
    rig_free(rig);
}

TEST(reports_return_by_whichever_path_works)
{
    static const char *const links[] = {"0s rate=1M,delay=20ms return none",
                                        "0s rate=1M,delay=20ms; 2s rate=1M,delay=20ms return none"};
    for (unsigned i = 0; i < 4; i++) {
        const char *whole = "0s rate=1M,delay=30ms";
        struct rig *rig =
            bonded_rig(i % 2 ? whole : links[i / 2], i % 2 ? links[i / 2] : whole, 4e6, i);
        double bps[2];
        start(rig);
        rig_run(rig, 4);
        assert_int_equal(run_and_weigh(rig, 7, bps).empty, 0);
        assert_between(MIN(bps[0], bps[1]), 0.96e6, 1.01e6);
        rig_free(rig);
    }
}

TEST(paths_may_be_absent_at_the_start_and_be_added_or_taken_away)
{
    struct rig *rig =
        bonded_rig("0s loss=1; 4s rate=1M,delay=10ms", "0s rate=1M,delay=20ms", 4e6, 1);
    double bps[2];
    rig_start(rig);
    assert_int_equal(rig_run(rig, 1).pictures, 0);
    set_path(rig, 1, plain);
    rig_run(rig, 2.5);
    assert_between(rig_run(rig, 4).pictures, 43, 47);
    rig_run(rig, 6);
    run_and_weigh(rig, 7, bps);
    assert_between(MIN(bps[0], bps[1]), 0.96e6, 1.01e6);

    for (unsigned i = 0; i < 4; i++) {
        set_path(rig, i / 2, i % 2 ? plain : (struct path_config){0});
        assert_between(rig_run(rig, 8.5 + 2 * i).most_gap_ns, 0, SECONDS(i % 2 ? 0.18 : 0.1));
        run_and_weigh(rig, 9 + 2 * i, bps);
        assert_between(bps[i / 2], i % 2 ? 0.8e6 : 0, i % 2 ? 1.01e6 : 0);
    }
    assert_int_equal(rig_receiver(rig).sessions, 1);
    rig_free(rig);
}

TEST(paths_that_share_a_bottleneck_fill_it_and_keep_its_queue_short)
{
    for (unsigned paths = 2; paths <= 4; paths++) {
        struct rig *rig = bonded_rig("0s rate=2M,delay=20ms,queue=1s", NULL, 8e6, paths);
        rig_set_size(rig, 32, 32); /* quicker to code, and parity fills the rate */
        rig_start(rig);
        for (unsigned i = 1; i < paths; i++) {
            rig->world.link_of[i] = 0;
            set_path(rig, i, plain);
        }
        rig_run(rig, 8);
        struct rig_window window = rig_run(rig, 18);
        assert_between(8.0 * (double)window.bytes[FORWARD] / 10, 1.95e6, 2.05e6);
        assert_between(window.most_latency_ns, 0, SECONDS(0.14));
        rig_free(rig);
    }
}

TEST(eight_paths_each_take_their_part)
{
    struct rig *rig = bonded_rig("0s rate=500k,delay=10ms", NULL, 6e6, 1);
    rig_start(rig);
    for (unsigned i = 1; i < WIRE_MAX_PATHS; i++) {
        rig_add_link(rig, i, "0s rate=500k,delay=15ms,loss=0.02");
        set_path(rig, i, plain);
    }
    rig_run(rig, 4);
    struct rig_window window = rig_run(rig, 7);
    assert_int_equal(window.empty, 0);
    assert_between(8.0 * (double)window.bytes[FORWARD] / 3, 3.8e6, 4.1e6);
    rig_free(rig);
}

TEST(with_no_return_path_the_picture_outlives_one_of_two_paths)
{
    struct rig *rig = bonded_rig("0s delay=10ms return none; 2s loss=1 return none",
                                 "0s delay=30ms return none", 2e6, 1);
    start(rig);
    rig_run(rig, 2);
    assert_between(rig_run(rig, 5).pictures, 85, 91);
    rig_free(rig);
}

TEST(a_recording_neither_adds_a_path_nor_moves_one)
{
    struct rig *rig = bonded_rig("0s delay=10ms", "0s loss=1", 200e3, 1);
    rig_record(rig);
    start(rig);
    rig_run(rig, 1);
    rig->recording = false;
    rig_run(rig, 5);
    assert_between(rig->recordings[FORWARD], 40, 60);
    for (unsigned i = 0; i < rig->recordings[FORWARD]; i++) {
        struct rig_packet packet = rig->recorded[FORWARD][i];
        assert_int_equal(receiver_input(rig->world.receiver[0].core, rig->world.now_ns,
                                        packet.bytes, packet.size),
                         -1);
        /* The same, claiming each other path. */
        for (uint8_t path = 1; path < WIRE_MAX_PATHS; path++) {
            packet.bytes[13] ^= path;
            packet.bytes[11] += path;
            assert_int_equal(receiver_input(rig->world.receiver[0].core, rig->world.now_ns,
                                            packet.bytes, packet.size),
                             -1);
        }
    }
    for (unsigned path = 1; path < WIRE_MAX_PATHS; path++)
        assert_int_equal(rig_receiver(rig).path[path].peer, -1);
    assert_between(rig_sender(rig).path[1].packets, 10, 20);
    rig_free(rig);
}

static double psnr_with_cards(const char *link, unsigned spare, uint64_t seed)
{
    struct rig *rig = rig_new(link, seed);
    rig_set_size(rig, 128, 96);
    rig->config.tuning.bitrate_bps = 1e6;
    if ((rig->world.spare_cards = spare))
        rig_add_link(rig, 1, link);
    rig_start(rig);
    rig_run(rig, 2);
    rig->decode = true;
    double db = rig_psnr(rig_run(rig, 8));
    assert_between(rig_receiver(rig).channel.loss, 0.07, 0.125);
    rig_free(rig);
    return db;
}

TEST(two_cards_that_each_lose_three_in_ten_are_as_good_as_one_that_loses_nine_in_a_hundred)
{
    double difference_db = 0;
    for (unsigned seed = 1; seed <= 3; seed++)
        difference_db += psnr_with_cards("0s delay=2ms,loss=0.3 return delay=2ms", 1, seed) -
                         psnr_with_cards("0s delay=2ms,loss=0.09 return delay=2ms", 0, seed);
    assert_between(difference_db / 3, -0.3, 0.3);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(two_steady_paths_carry_nearly_their_sum),
        cmocka_unit_test(
            when_either_path_dies_the_wait_is_short_and_it_is_used_again_on_its_return),
        cmocka_unit_test(a_very_bad_path_costs_a_good_one_nothing),
        cmocka_unit_test(a_path_is_idle_only_while_its_loss_lasts_and_never_for_that_of_its_start),
        cmocka_unit_test(the_ceiling_holds_over_all_paths_and_each_cap_over_its_own),
        cmocka_unit_test(a_backup_carries_next_to_nothing_except_while_the_other_is_dead),
        cmocka_unit_test(reports_return_by_whichever_path_works),
        cmocka_unit_test(paths_may_be_absent_at_the_start_and_be_added_or_taken_away),
        cmocka_unit_test(paths_that_share_a_bottleneck_fill_it_and_keep_its_queue_short),
        cmocka_unit_test(eight_paths_each_take_their_part),
        cmocka_unit_test(with_no_return_path_the_picture_outlives_one_of_two_paths),
        cmocka_unit_test(a_recording_neither_adds_a_path_nor_moves_one),
        cmocka_unit_test(
            two_cards_that_each_lose_three_in_ten_are_as_good_as_one_that_loses_nine_in_a_hundred),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
