/* A fixed latency of seconds, in virtual time: dips, outages and stalls must cost no frame. */
#include "common/base/rng.h"
#include "sender/core/smoothing.h"
#include "tests/support/rig.h"
#include "tests/support/scene.h"
#include "tests/support/test.h"

#include <math.h>

static const struct codec_traits *const codecs[] = {&traits_h264, &traits_jpeg2000};

static struct rig *long_rig(const char *schedule, const struct codec_traits *codec,
                            double latency_s)
{
    struct rig *rig = rig_new(schedule, 5);
    rig->config.codec = codec;
    rig->config.tuning.bitrate_bps = 800e3;
    rig->config.tuning.latency = latency_fixed(SECONDS(latency_s));
    rig->config.tuning.min_fps = 30;
    rig_set_size(rig, 128, 96);
    return rig;
}

static void assert_all_whole(struct rig *rig, double until_s)
{
    struct rig_window window = rig_run(rig, until_s);
    assert_int_equal(window.empty + window.late, 0);
    assert_int_equal(rig_receiver(rig).frames_whole, rig->frames);
    rig_free(rig);
}

TEST(frames_lost_before_a_silence_are_repaired_after_it)
{
    static const char *const schedules[] = {
        /* The last frames are lost, and then reports fail for a short or a long while. */
        "0s delay=20ms; 2.9s loss=1; 3.6s delay=20ms",
        "0s delay=20ms; 2.9s loss=1; 6s delay=20ms",
        "0s delay=20ms; 2.9s loss=1; 3.2s delay=20ms return loss=1; 6s delay=20ms",
        /* Frames are captured and lost all through the silence. */
        "0s delay=20ms; 1s loss=1; 1.7s delay=20ms",
        "0s delay=20ms; 1s loss=1; 2.6s delay=20ms",
    };
    for (size_t i = 0; i < COUNT_OF(codecs) * COUNT_OF(schedules); i++) {
        struct rig *rig =
            long_rig(schedules[i / COUNT_OF(codecs)], codecs[i % COUNT_OF(codecs)], 10);
        rig->frames = 90;
        rig_start(rig);
        assert_all_whole(rig, 15);
    }
}

TEST(a_stall_of_the_receivers_host_costs_no_frame)
{
    for (size_t i = 0; i < COUNT_OF(codecs); i++) {
        struct rig *rig = long_rig("0s delay=20ms,loss=0.1", codecs[i], 10);
        rig->frames = 90;
        rig_start(rig);
        rig_run(rig, 2.5);
        rig->world.receiver[0].paused_until_ns = SECONDS(5);
        assert_all_whole(rig, 15);
    }
}

TEST(the_longer_the_latency_the_less_a_dip_costs)
{
    static const double latencies_s[] = {0.3, 0.8, 2};
    for (size_t i = 0; i < COUNT_OF(codecs); i++) {
        double before_db = 0;
        for (size_t l = 0; l < COUNT_OF(latencies_s); l++) {
            struct rig *rig = long_rig(
                "0s rate=700k,delay=20ms; 5s rate=250k,delay=20ms; 6s rate=700k,delay=20ms",
                codecs[i], latencies_s[l]);
            rig->decode = true;
            rig_start(rig);
            rig_run(rig, 4.5);
            struct rig_window dip = rig_run(rig, 8.5);
            assert_between(rig_psnr(dip) - before_db, 0, INFINITY);
            before_db = rig_psnr(dip);
            if (latencies_s[l] > 0.5)
                assert_int_equal(dip.empty, 0);
            rig_free(rig);
        }
    }
}

TEST(a_link_that_stays_narrow_costs_no_frame)
{
    for (size_t i = 0; i < COUNT_OF(codecs); i++) {
        struct rig *rig =
            long_rig("0s rate=700k,delay=20ms; 4s rate=200k,delay=20ms", codecs[i], 2);
        rig->frames = 360;
        rig_start(rig);
        assert_all_whole(rig, 16);
    }
}

TEST(repair_takes_the_place_of_parity)
{
    for (size_t i = 0; i < COUNT_OF(codecs); i++) {
        struct rig *rig = long_rig("0s delay=40ms,loss=0.15,burst=3", codecs[i], 2);
        rig->frames = 240;
        rig_start(rig);
        rig_run(rig, 2);
        double code_rate = 0;
        for (unsigned step = 0; step < 50; step++) {
            assert_int_equal(rig_run(rig, 3 + 0.1 * step).empty, 0);
            code_rate += rig_sender(rig).outcome.code_rate / 50;
        }
        assert_between(code_rate, 0.97, 1.001);
        rig_free(rig);
    }
}

/* A queue of bits stands for the link here. Its capacity jumps at random, and then stays. */
TEST(the_backlog_settles_within_the_spare_time_and_never_runs_dry)
{
    struct rng rng = {1};
    for (unsigned trial = 0; trial < 200; trial++) {
        struct smoothing smoothing = {0};
        struct smoothing_input input = {
            .spare_ns = 4e9 * pow(0.01, rng_uniform(&rng)), .interval_ns = 33e6, .drain_ns = 50e6};
        double backlog_bits = 0;
        for (unsigned frame = 0; frame < 1800; frame++) {
            if (frame % 600 == 0)
                input.sending_bps = input.capacity_bps = 1e7 * pow(0.05, rng_uniform(&rng));
            input.wait_ns = 1e9 * backlog_bits / input.capacity_bps;
            backlog_bits += (smoothing_next_bps(&smoothing, &input) - input.capacity_bps) * 0.033;
            assert_between(backlog_bits, 0, INFINITY);
            if (frame % 600 == 599)
                assert_between(input.wait_ns, 0, input.spare_ns);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(frames_lost_before_a_silence_are_repaired_after_it),
        cmocka_unit_test(a_stall_of_the_receivers_host_costs_no_frame),
        cmocka_unit_test(the_longer_the_latency_the_less_a_dip_costs),
        cmocka_unit_test(a_link_that_stays_narrow_costs_no_frame),
        cmocka_unit_test(repair_takes_the_place_of_parity),
        cmocka_unit_test(the_backlog_settles_within_the_spare_time_and_never_runs_dry),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
