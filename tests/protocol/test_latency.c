/* Elastic latency, and what becomes of late frames. */
#include "tests/support/rig.h"
#include "tests/support/test.h"

#include <stdio.h>

#define PERIOD_NS SECONDS(1.0 / 30)

static struct rig *start(const char *schedule, struct latency_range latency, bool predictive,
                         uint64_t seed)
{
    struct rig *rig = rig_new(schedule, seed);
    rig->config.tuning.latency = latency;
    if (predictive) {
        rig->config.codec = &traits_h264;
        rig->config.tuning.bitrate_bps = 800e3;
    }
    rig_set_size(rig, predictive ? 96 : 192, predictive ? 64 : 144);
    rig->decode = predictive;
    rig_start(rig);
    return rig;
}

TEST(a_clean_link_gets_little_more_than_its_own_delay_or_the_least_of_the_range)
{
    for (int least_ms = 20; least_ms <= 200; least_ms += 180) {
        struct rig *rig = start("0s delay=10ms",
                                (struct latency_range){least_ms * NS_PER_MS, NS_PER_S}, false, 1);
        rig_run(rig, 5);
        struct rig_window window = rig_run(rig, 8);
        assert_between(window.least_latency_ns, SECONDS((least_ms + 9.9) / 1e3), NEVER_NS);
        assert_between(window.most_latency_ns, 0, (least_ms + 11) * NS_PER_MS);
        assert_between(rig_receiver(rig).latency_ns, window.least_latency_ns - SECONDS(0.011),
                       window.most_latency_ns - SECONDS(0.009));
        assert_between(rig_sender(rig).latency_ns - rig_receiver(rig).latency_ns, -SECONDS(0.005),
                       SECONDS(0.005));
        assert_int_equal(rig_receiver(rig).frozen_ns, 0);
        rig_free(rig);
    }
}

TEST(a_stall_is_waited_out_counted_as_frozen_and_the_screen_then_goes_to_the_present)
{
    for (unsigned i = 0; i < 4; i++) {
        char link[100];
        double stall_s = i & 2 ? 0.6 : 0.3;
        snprintf(link, sizeof link, "0s delay=10ms; 3s delay=10ms,stall=on; %gs delay=10ms",
                 3 + stall_s);
        struct rig *rig = start(link, LATENCY_AUTO, i & 1, i);
        rig_run(rig, 2.9);
        struct rig_window through = rig_run(rig, 3 + stall_s + 0.4);
        assert_int_equal(through.empty + through.late, 0);
        assert_between(through.most_latency_ns, SECONDS(stall_s - 0.01), SECONDS(stall_s + 0.05));
        assert_between(rig_receiver(rig).frozen_ns, through.most_gap_ns, through.most_gap_ns);
        struct rig_window after = rig_run(rig, 8);
        assert_between(after.most_latency_ns, SECONDS(0.029), SECONDS(0.06));
        assert_between(after.least_gap_ns, 0.59 * PERIOD_NS, PERIOD_NS);
        rig_free(rig);
    }
}

TEST(past_the_deadline_the_screen_repeats_and_late_frames_are_still_handed_on)
{
    for (unsigned i = 0; i < 4; i++) {
        struct latency_range range = {(i & 2 ? 40 : 150) * NS_PER_MS, 150 * NS_PER_MS};
        struct rig *rig =
            start("0s delay=10ms; 3s delay=10ms,stall=on; 3.4s delay=10ms", range, i & 1, i);
        rig_run(rig, 2);
        rig->decode = true;
        struct receiver_stats before = rig_receiver(rig);
        struct rig_window through = rig_run(rig, 6);
        assert_between(through.most_latency_ns, i & 2 ? SECONDS(0.125) : SECONDS(0.155),
                       SECONDS(0.165));
        assert_between(through.frames, 118, 122);
        assert_between(through.empty, 7, 10);
        assert_int_equal(through.late, through.empty);
        assert_int_equal(rig_receiver(rig).frames_missing, before.frames_missing);
        assert_int_equal(rig_sender(rig).key_frames, i & 1);
        rig_free(rig);
    }
}

TEST(the_delay_grows_where_interleaving_pays_and_not_on_a_long_clean_path)
{
    struct rig *clean = start("0s delay=150ms", LATENCY_AUTO, false, 1);
    struct rig *lossy = start("0s delay=150ms,loss=0.1,burst=4", LATENCY_AUTO, false, 1);
    rig_run(clean, 6);
    rig_run(lossy, 6);
    assert_between(rig_run(clean, 8).most_latency_ns, SECONDS(0.169), SECONDS(0.18));
    assert_between(rig_run(lossy, 8).least_latency_ns, SECONDS(0.25), SECONDS(0.38));
    rig_free(clean);
    rig_free(lossy);
}

TEST(frames_that_are_never_sent_are_not_waited_for)
{
    for (unsigned one_way = 0; one_way < 2; one_way++) {
        struct rig *rig =
            start(one_way ? "0s delay=10ms return none" : "0s delay=10ms", LATENCY_AUTO, false, 2);
        sender_set_pace(rig->world.sender[0].core, 70 * NS_PER_MS);
        rig_run(rig, 5);
        struct rig_window window = rig_run(rig, 8);
        assert_between(window.frames, 87, 93);
        assert_between(window.pictures, 38, 42);
        assert_between(window.most_latency_ns, 0, SECONDS(one_way ? 0.135 : 0.1));
        rig_free(rig);
    }
}

/* The picture is exact only if the decoder had every frame that it refers to. */
TEST(with_a_return_path_no_picture_is_decoded_from_a_broken_chain)
{
    static const char *const links[] = {"0s delay=10ms,loss=0.25,burst=6",
                                        "0s delay=120ms,loss=0.1,burst=8",
                                        "0s delay=30ms; 3s delay=30ms,loss=1; 3.3s delay=30ms",
                                        "0s delay=30ms; 3s delay=30ms,loss=1; 6s delay=30ms"};
    for (unsigned i = 0; i < 2 * COUNT_OF(links); i++) {
        struct rig *rig =
            start(links[i / 2], i % 2 ? LATENCY_AUTO : latency_fixed(120 * NS_PER_MS), true, i);
        rig->checks_chain = true;
        rig_run(rig, 9);
        /* The first two links go on losing frames, and the last loses three seconds of them. */
        assert_between(rig_run(rig, 12).pictures, i / 2 < 2 ? 68 : 89, 95);
        assert_between(rig->chained, i / 2 == 3 ? 260 : i / 2 == 2 ? 345 : 280, 360);
        rig_free(rig);
    }
}

TEST(key_frames_come_only_when_needed_or_asked_for)
{
    struct rig *rig = start("0s delay=20ms,loss=0.05; 6s delay=20ms,loss=1; 6.2s delay=20ms",
                            LATENCY_AUTO, true, 3);
    rig->config.tuning.key_interval_ns = 0;
    rig_run(rig, 12);
    assert_int_equal(rig_sender(rig).key_frames, 1);
    receiver_want_key(rig->world.receiver[0].core);
    rig_run(rig, 15);
    assert_int_equal(rig_sender(rig).key_frames, 2);
    rig->config.tuning.key_interval_ns = NS_PER_S;
    sender_retune(rig->world.sender[0].core, rig->world.now_ns, &rig->config.tuning);
    rig_run(rig, 20);
    assert_between(rig_sender(rig).key_frames, 7, 8);
    rig_free(rig);
}

TEST(every_frame_rate_that_is_accepted_gives_each_frame_one_turn_and_whole)
{
    static const uint32_t tenths[] = {1, 5, 10, 20, 50};
    for (unsigned i = 0; i < 2 * COUNT_OF(tenths); i++) {
        struct rig *rig = rig_new("0s delay=5ms", i);
        rig->config.format.fps_num = tenths[i / 2];
        rig->config.format.fps_den = 10;
        rig->frames = 12;
        if (i % 2)
            rig->config.tuning.latency = LATENCY_AUTO;
        rig_start(rig);
        struct rig_window window = rig_run(rig, 3 + 130.0 / rig->config.format.fps_num);
        assert_int_equal(window.frames, 12);
        assert_int_equal(rig_receiver(rig).frames_whole, 12);
        rig_free(rig);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(
            a_clean_link_gets_little_more_than_its_own_delay_or_the_least_of_the_range),
        cmocka_unit_test(
            a_stall_is_waited_out_counted_as_frozen_and_the_screen_then_goes_to_the_present),
        cmocka_unit_test(past_the_deadline_the_screen_repeats_and_late_frames_are_still_handed_on),
        cmocka_unit_test(the_delay_grows_where_interleaving_pays_and_not_on_a_long_clean_path),
        cmocka_unit_test(frames_that_are_never_sent_are_not_waited_for),
        cmocka_unit_test(with_a_return_path_no_picture_is_decoded_from_a_broken_chain),
        cmocka_unit_test(key_frames_come_only_when_needed_or_asked_for),
        cmocka_unit_test(every_frame_rate_that_is_accepted_gives_each_frame_one_turn_and_whole),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
