/* What real links do: longer paths, rivals, lost reports, stalls, pauses and black holes. */
#include "tests/support/rig.h"
#include "tests/support/scene.h"
#include "tests/support/test.h"
#include "tools/emulator/rough.h"

#include <math.h>
#include <stdio.h>

#define CEILING_BPS 2e6

static const struct emulator_stats *forward(const struct rig *rig)
{
    return emulator_stats(rig->world.path[0][FORWARD]);
}

static struct rig *elastic_rig(const char *schedule, uint64_t seed)
{
    struct rig *rig = rig_new(schedule, seed);
    rig->config.tuning.latency = LATENCY_AUTO;
    return rig;
}

/* The mean error of the frames from that time on, less a constant. Each must be shown. */
static double cost_from_db(const char *schedule, double from_s, double seconds, uint64_t seed)
{
    struct rig *rig = elastic_rig(schedule, seed);
    rig_start(rig);
    rig_run(rig, from_s);
    struct rig_window window = rig_run(rig, seconds);
    assert_int_equal(window.empty, 0);
    assert_between(window.pictures, 30 * (seconds - from_s - 0.4), 30 * (seconds - from_s + 0.1));
    rig_free(rig);
    return 10 * log10(window.coding_error / window.coded);
}

static double cost_db(const char *schedule, double seconds, uint64_t seed)
{
    return cost_from_db(schedule, 4, seconds, seed);
}

TEST(a_longer_path_costs_under_a_tenth_of_a_decibel)
{
    static const int steps_ms[] = {5, 15, 60, 250};
    for (unsigned jitter_ms = 0; jitter_ms <= 6; jitter_ms += 6) {
        char link[200];
        snprintf(link, sizeof link, "0s delay=20ms,jitter=%ums", jitter_ms);
        double steady_db = cost_db(link, 20, 1);
        for (size_t i = 0; i < COUNT_OF(steps_ms); i++) {
            snprintf(link, sizeof link, "0s delay=20ms,jitter=%ums; 4s delay=%dms,jitter=%ums",
                     jitter_ms, 20 + steps_ms[i], jitter_ms);
            assert_between(cost_db(link, 20, i) - steady_db, -0.1, 0.1);
        }
    }
}

TEST(hand_overs_cost_under_a_tenth_of_a_decibel)
{
    double moving_db =
        cost_db("0s delay=20ms,jitter=6ms; 8s delay=36ms,jitter=6ms; 16s delay=22ms,jitter=6ms;"
                "24s delay=50ms,jitter=6ms; 32s delay=25ms,jitter=6ms",
                40, 2);
    assert_between(moving_db - cost_db("0s delay=20ms,jitter=6ms", 20, 2), -0.1, 0.1);
}

TEST(an_upload_and_the_video_each_get_a_quarter_of_their_queue)
{
    for (unsigned i = 0; i < 8; i++) {
        char link[200];
        unsigned queue_ms = i & 1 || i > 3 ? 300 : 50, start_ms = i > 3 ? 1500 + 241 * i : 2000;
        snprintf(link, sizeof link,
                 "0s rate=10M,delay=10ms,queue=%ums; %ums rate=10M,delay=10ms,queue=%ums,rival=on",
                 queue_ms, start_ms, queue_ms);
        struct rig *rig = elastic_rig(link, i);
        rig->config.tuning.bitrate_bps = i / 2 == 1 ? 12e6 : 4e6;
        rig_start(rig);
        rig_run(rig, 5);
        struct emulator_stats before = *forward(rig);
        for (unsigned second = 6; second <= 25; second++)
            assert_between(rig_run(rig, second).pictures, 20, 60);
        assert_between(8.0 * (double)(forward(rig)->carried_bytes - before.carried_bytes) / 20,
                       2.5e6, 7.5e6);
        assert_between(8.0 * (double)(forward(rig)->rival_bytes - before.rival_bytes) / 20, 2.5e6,
                       7.5e6);
        rig_free(rig);
    }
}

/* The first time, it looks like an outage. The reports after it show that the packets arrived. */
TEST(reports_that_vanish_while_packets_arrive_cost_little_after_the_first_time)
{
    double steady_db = cost_db("0s delay=20ms", 8, 3);
    for (int silent_ms = 700; silent_ms <= 3100; silent_ms += 800) {
        char link[512] = "0s delay=20ms";
        for (int ms = 2000; ms < 16000 && strlen(link) < 440; ms += silent_ms + 500)
            snprintf(link + strlen(link), sizeof link - strlen(link),
                     ";%dms delay=20ms return none;%dms delay=20ms", ms, ms + silent_ms);
        assert_between(cost_from_db(link, 2.5 + silent_ms / 1e3, 16, 3) - steady_db, -0.1, 0.1);
    }
}

/* While reports still come, they say that nothing arrives. If they stall too, the sender waits a
 * little for them, and then takes it for an outage. Either way it all but stops. */
TEST(a_stall_stops_the_sender_and_ends_at_the_former_rate)
{
    static const struct {
        double stall_s;
        bool reports_stall;
        double sent_s; /* what is sent during the stall, in seconds at the ceiling */
    } cases[] = {{0.3, false, 0.21}, {0.3, true, 0.29}, {2, false, 0.57},
                 {2, true, 0.72},    {4, false, 0.79},  {4, true, 0.82}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char link[200];
        double end_s = 3 + cases[i].stall_s;
        snprintf(link, sizeof link, "0s delay=20ms; 3s delay=20ms,stall=on%s; %gs delay=20ms",
                 cases[i].reports_stall ? "" : " return delay=20ms", end_s);
        struct rig *rig = elastic_rig(link, i);
        rig_start(rig);
        rig_run(rig, 3);
        struct rig_window held = rig_run(rig, end_s);
        assert_between(8.0 * (double)held.bytes[FORWARD] / CEILING_BPS, 0.9 * cases[i].sent_s,
                       1.1 * cases[i].sent_s);
        rig_run(rig, end_s + 0.5);
        assert_between(8.0 * (double)rig_run(rig, end_s + 1).bytes[FORWARD] / 0.5,
                       0.94 * CEILING_BPS, CEILING_BPS);
        rig_free(rig);
    }
}

TEST(an_outage_on_a_lossy_link_is_not_taken_for_a_policer)
{
    for (unsigned i = 0; i < 12; i++) {
        char link[200];
        snprintf(link, sizeof link,
                 "0s delay=20ms,loss=0.3,burst=6; %gs loss=1; %gs delay=20ms,loss=0.05",
                 2 + 0.13 * i, 3 + 0.2 * i);
        struct rig *rig = elastic_rig(link, i);
        rig_start(rig);
        rig_run(rig, 7);
        assert_between(8.0 * (double)rig_run(rig, 8).bytes[FORWARD], 0.9 * CEILING_BPS,
                       CEILING_BPS);
        rig_free(rig);
    }
}

TEST(motion_after_a_black_spell_keeps_the_frame_rate)
{
    struct rig *rig = elastic_rig("0s delay=20ms,rate=1.5M", 4);
    struct picture *moving[RIG_PICTURES];
    rig->config.codec = &traits_h264;
    rig->config.tuning.bitrate_bps = 4e6;
    rig_set_size(rig, 176, 144);
    for (unsigned i = 0; i < RIG_PICTURES; i++) {
        moving[i] = scene_picture(&rig->config.format, SCENE_NOISE, i, i);
        picture_unref(rig->picture[i]);
        rig->picture[i] = scene_picture(&rig->config.format, SCENE_FLAT, 0, 0);
    }
    rig_start(rig);
    rig_run(rig, 10);
    for (unsigned i = 0; i < RIG_PICTURES; i++) {
        picture_unref(rig->picture[i]);
        rig->picture[i] = moving[i];
    }
    struct rig_window motion = rig_run(rig, 12);
    assert_int_equal(motion.empty, 0);
    assert_between(motion.pictures, 58, 61);
    assert_between(motion.most_gap_ns, 0, SECONDS(0.17));
    assert_between(8.0 * (double)motion.bytes[FORWARD] / 2, 1.3e6, 1.65e6);
    rig_free(rig);
}

TEST(a_pause_of_either_host_costs_only_its_own_frames)
{
    for (unsigned i = 0; i < 4; i++) {
        struct rig *rig = elastic_rig("0s delay=10ms", i);
        rig_start(rig);
        rig_run(rig, 3);
        int64_t until_ns = SECONDS(i & 2 ? 3.6 : 3.15);
        *(i & 1 ? &rig->world.sender[0].paused_until_ns : &rig->world.receiver[0].paused_until_ns) =
            until_ns;
        rig_run(rig, (double)until_ns / NS_PER_S + 0.2);
        struct rig_window after = rig_run(rig, (double)until_ns / NS_PER_S + 1.2);
        assert_int_equal(after.empty, 0);
        assert_between(8.0 * (double)after.bytes[FORWARD], 0.94 * CEILING_BPS, CEILING_BPS);
        rig_free(rig);
    }
}

TEST(packets_shrink_to_pass_a_black_hole_and_not_for_plain_loss)
{
    static const struct {
        const char *link;
        unsigned least, most;
    } cases[] = {
        {"0s delay=20ms,mtu=1100", 900, 1072},
        {"0s delay=20ms; 2s delay=20ms,mtu=800,loss=0.05", 640, 772},
        {"0s delay=20ms,loss=0.4,burst=8; 3s loss=1; 4s delay=20ms,loss=0.05", 1200, 1200}};
    for (size_t i = 0; i < 2 * COUNT_OF(cases); i++) {
        struct rig *rig = elastic_rig(cases[i / 2].link, i);
        if (i % 2)
            rig->config.tuning.latency = latency_fixed(120 * NS_PER_MS);
        rig_start(rig);
        rig_run(rig, 9);
        struct rig_window settled = rig_run(rig, 12);
        assert_in_range(rig_sender(rig).packet_bytes, cases[i / 2].least, cases[i / 2].most);
        assert_between(settled.empty, 0, 1);
        assert_between(8.0 * (double)settled.bytes[FORWARD] / 3, 0.94 * CEILING_BPS, CEILING_BPS);
        rig_free(rig);
    }
}

TEST(on_any_rough_link_the_ceiling_and_the_range_hold_and_every_frame_has_its_turn)
{
    unsigned missing = 0;
    for (unsigned seed = 1; seed <= 16; seed++) {
        struct rig *rig = rig_new("0s clean", seed);
        rig->schedule.count = 0;
        assert_int_equal(rough_generate(&rig->schedule, seed), 0);
        rig->config.codec = seed % 2 ? &traits_h264 : rig->config.codec;
        rig->config.tuning.latency = (struct latency_range){60 * NS_PER_MS, 700 * NS_PER_MS};
        rig->decode = true;
        rig->frames = 300;
        rig_start(rig);
        struct rig_window all = rig_run(rig, 15);
        assert_int_equal(all.frames, 300);
        assert_between(all.pictures, 285, 300);
        missing += all.empty;
        assert_between(8.0 * (double)forward(rig)->peak_bytes, 0, CEILING_BPS);
        int64_t path_ns = recording_delay_ns(&rig->schedule.recording, 1e-9);
        assert_between(all.least_latency_ns - path_ns, SECONDS(0.06), SECONDS(0.085));
        assert_between(all.most_latency_ns - path_ns, SECONDS(0.06), SECONDS(0.71));
        schedule_clear(&rig->schedule);
        rig_free(rig);
    }
    assert_between(missing, 0, 20);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_longer_path_costs_under_a_tenth_of_a_decibel),
        cmocka_unit_test(hand_overs_cost_under_a_tenth_of_a_decibel),
        cmocka_unit_test(an_upload_and_the_video_each_get_a_quarter_of_their_queue),
        cmocka_unit_test(reports_that_vanish_while_packets_arrive_cost_little_after_the_first_time),
        cmocka_unit_test(a_stall_stops_the_sender_and_ends_at_the_former_rate),
        cmocka_unit_test(an_outage_on_a_lossy_link_is_not_taken_for_a_policer),
        cmocka_unit_test(motion_after_a_black_spell_keeps_the_frame_rate),
        cmocka_unit_test(a_pause_of_either_host_costs_only_its_own_frames),
        cmocka_unit_test(packets_shrink_to_pass_a_black_hole_and_not_for_plain_loss),
        cmocka_unit_test(
            on_any_rough_link_the_ceiling_and_the_range_hold_and_every_frame_has_its_turn),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
