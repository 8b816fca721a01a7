/* Repair on request, narrow links, groups and drifting clocks, in virtual time. */
#include "common/uep/aljc.h"
#include "tests/support/rig.h"
#include "tests/support/test.h"

#include <math.h>

struct result {
    double psnr_db; /* only if the pictures were decoded */
    struct sender_stats stats;
};

static struct rig *start_link(const char *link, bool repair, bool multicast, int64_t latency_ms)
{
    struct rig *rig = rig_new(link, 1);
    rig->config.tuning.bitrate_bps = 4e6;
    rig->config.tuning.repair = repair;
    rig->config.tuning.latency = latency_fixed(latency_ms * NS_PER_MS);
    rig->config.multicast = multicast;
    rig_set_size(rig, 192, 144);
    rig_start(rig);
    return rig;
}

static struct result finish_link(struct rig *rig, bool decode)
{
    rig_run(rig, 2);
    rig->decode = decode;
    struct result result = {rig_psnr(rig_run(rig, 7)), rig_sender(rig)};
    assert_between(8.0 * emulator_stats(rig->world.path[0][FORWARD])->peak_bytes, 3.95e6, 4e6);
    rig_free(rig);
    return result;
}

TEST(repair_beats_parity_alone_on_a_short_path_within_the_same_budget)
{
    const char *link = "0s loss=0.15,burst=3,delay=5ms";
    struct result with = finish_link(start_link(link, true, false, 120), true),
                  without = finish_link(start_link(link, false, false, 120), true);
    assert_between(with.psnr_db - without.psnr_db, 1.5, 3);
    assert_between(with.stats.repair_slices, 400, 750);
    assert_int_equal(without.stats.repair_slices, 0);
}

TEST(repair_turns_itself_off_on_long_one_way_and_multicast_paths)
{
    static const struct {
        const char *link;
        bool multicast;
    } cases[] = {{"0s loss=0.1,delay=100ms", false},
                 {"0s loss=0.1,delay=5ms return none", false},
                 {"0s loss=0.1,delay=5ms", true}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct rig *rig = start_link(cases[i].link, true, cases[i].multicast, 120);
        assert_int_equal(finish_link(rig, false).stats.repair_slices, 0);
    }
}

TEST(jitter_and_duplicates_cost_little_given_the_latency_for_them)
{
    struct result plain =
        finish_link(start_link("0s loss=0.25,delay=100ms", true, false, 120), true);
    struct result rough = finish_link(
        start_link("0s loss=0.25,delay=100ms,jitter=30ms,duplicate=0.05", true, false, 150), true);
    assert_between(rough.psnr_db - plain.psnr_db, -0.6, 0.3);
}

TEST(frames_of_several_blocks_are_repaired)
{
    struct rig *rig = rig_new("0s loss=0.1,delay=2ms", 2);
    rig->config.tuning.bitrate_bps = 70e6;
    rig_set_size(rig, 640, 480);
    rig_start(rig);
    rig_run(rig, 0.5);
    assert_int_equal(rig_run(rig, 1.5).empty, 0);
    assert_between(rig_sender(rig).plan.blocks, 2, 4);
    assert_between(rig_sender(rig).repair_slices, 700, 1200);
    rig_free(rig);
}

TEST(a_narrow_link_thins_a_still_scene_but_the_output_keeps_its_frame_rate)
{
    static const struct {
        double bps, least_fps, most_fps;
        bool still;
    } cases[] = {{400e3, 30, 30, false}, {180e3, 30, 30, false}, {36e3, 11, 13, true}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct rig *rig = rig_new("0s delay=300ms", i);
        rig->config.tuning.bitrate_bps = cases[i].bps;
        rig->config.tuning.latency = latency_fixed(NS_PER_S);
        rig_set_size(rig, 352, 288);
        rig->camera = cases[i].still ? rig_still_camera : NULL;
        rig_start(rig);
        rig_run(rig, 4);
        rig->decode = true;
        struct rig_window window = rig_run(rig, 7);
        assert_between(window.frames, 88, 92);
        assert_between(window.pictures / 3.0, cases[i].least_fps - 0.7, cases[i].most_fps + 0.7);
        assert_between(8.0 * window.header_bytes / 3, 3000, 4200);
        /* Reports are no rarer on the narrowest link, where they take 13 % of the ceiling. */
        assert_between(8.0 * window.bytes[RETURN] / 3, 4500, cases[i].bps > 180e3 ? 10e3 : 5200);
        rig_free(rig);
    }
}

TEST(aljc_takes_the_least_cost_of_equation_6)
{
    assert_int_equal(aljc_video_packets(&(struct uep_channel){0}), ALJC_PACKETS);
    for (unsigned percent = 5; percent <= 45; percent += 10) {
        double loss = percent / 100.0, cost[ALJC_PACKETS + 1];
        for (unsigned video = 1; video <= ALJC_PACKETS; video++) {
            cost[video] = 1.0 / video;
            for (unsigned lost = 36 - video; lost <= 35; lost++)
                cost[video] += lost / 35.0 * pow(loss, lost) * pow(1 - loss, 35 - lost) *
                               tgamma(36) / (tgamma(lost + 1) * tgamma(36 - lost));
        }
        unsigned chosen = aljc_video_packets(&(struct uep_channel){.loss = loss});
        for (unsigned video = 1; video <= ALJC_PACKETS; video++)
            assert_true(cost[chosen] <= cost[video] + 1e-12);
    }
}

/* Receivers 0 and 1 are on a good path, and receiver 2 on `worst`. */
static struct sender_stats run_group(const char *worst, unsigned pictures[WORLD_MAX])
{
    struct rig *rig = rig_new("0s loss=0.02,delay=10ms", 3), *other = rig_new(worst, 3);
    rig->config.multicast = true;
    assert_int_equal(world_add_path(&rig->world, 1, &other->schedule), 0);
    for (unsigned i = 0; i < 3; i++)
        assert_int_equal(world_start_receiver(&rig->world, i, i / 2), 0);
    rig_start_sender(rig, 0, 7);
    rig_run(rig, 4);
    memset(rig->pictures_at, 0, sizeof rig->pictures_at);
    uint64_t bytes = rig_sender(rig).bytes;
    rig_run(rig, 8);
    memcpy(pictures, rig->pictures_at, sizeof rig->pictures_at);
    struct sender_stats stats = rig_sender(rig);
    stats.rate_bps = 8 * (double)(stats.bytes - bytes) / 4; /* the mean, and not one moment's */
    rig_free(rig);
    rig_free(other);
    return stats;
}

TEST(a_group_is_protected_for_its_worst_member_within_a_limit)
{
    unsigned pictures[WORLD_MAX];
    struct sender_stats stats = run_group("0s loss=0.15,delay=10ms", pictures);
    assert_int_equal(stats.receivers, 3);
    assert_between(stats.channel.loss, 0.13, 0.17);
    assert_between(pictures[2], 116, 123);

    stats = run_group("0s rate=1.4M,delay=10ms", pictures);
    assert_between(stats.rate_bps, 1.25e6, 1.6e6);
    assert_between(pictures[2], 117, 123);

    stats = run_group("0s loss=0.45,rate=600k,delay=10ms return delay=10ms", pictures);
    assert_between(stats.channel.loss, 0.2, 0.25);
    assert_between(stats.rate_bps, 0.98e6, 1.15e6);
    assert_between(pictures[0], 118, 123);
}

TEST(a_day_with_clocks_200_ppm_apart_moves_latency_by_under_10_ms)
{
    for (int sign = -1; sign <= 1; sign += 2) {
        struct rig *rig = rig_new("0s delay=40ms,jitter=2ms", 4);
        rig->world.sender[0].skew = sign * 200e-6;
        rig->config.tuning.bitrate_bps = 32e3;
        rig->config.tuning.latency = latency_fixed(300 * NS_PER_MS);
        rig->config.format.fps_num = 1;
        rig->config.format.fps_den = 20;
        rig_start(rig);
        struct rig_window day = rig_run(rig, 86400);
        assert_between(day.pictures, 4319, 4322);
        assert_between(day.most_latency_ns - day.least_latency_ns, 0, 10 * NS_PER_MS);
        assert_between(day.least_latency_ns, SECONDS(0.33), SECONDS(0.35));
        rig_free(rig);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(repair_beats_parity_alone_on_a_short_path_within_the_same_budget),
        cmocka_unit_test(repair_turns_itself_off_on_long_one_way_and_multicast_paths),
        cmocka_unit_test(jitter_and_duplicates_cost_little_given_the_latency_for_them),
        cmocka_unit_test(frames_of_several_blocks_are_repaired),
        cmocka_unit_test(a_narrow_link_thins_a_still_scene_but_the_output_keeps_its_frame_rate),
        cmocka_unit_test(aljc_takes_the_least_cost_of_equation_6),
        cmocka_unit_test(a_group_is_protected_for_its_worst_member_within_a_limit),
        cmocka_unit_test(a_day_with_clocks_200_ppm_apart_moves_latency_by_under_10_ms),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
