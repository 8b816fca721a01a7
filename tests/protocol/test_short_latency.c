/* Latencies that are shorter than a frame's time at the ceiling, on wide and narrow links. */
#include "tests/support/rig.h"
#include "tests/support/test.h"

#include <stdio.h>

#define CEILING_BPS 1e6
#define SEEDS 3
/* A latency of 20 ms leaves a window of 10 ms, which is under a third of a frame's period. */
#define ENCODE_NS (2 * NS_PER_MS)
#define DECODE_NS (4 * NS_PER_MS)
#define WINDOW_SHARE 0.3
/* The share of the ceiling that whole frames fill. The rig's scene jumps every eight frames, so
 * those of H.264 scatter widely, and what the small ones leave unused is lost. */
#define FULL_SHARE(predictive) ((predictive) ? 0.75 : 0.85)

static struct rig *prepare(const char *schedule, bool predictive, uint64_t seed)
{
    struct rig *rig = rig_new(schedule, seed);
    rig->world.encode_ns = ENCODE_NS;
    rig->world.decode_ns = DECODE_NS;
    rig->config.tuning.latency = latency_fixed(20 * NS_PER_MS);
    rig->config.tuning.bitrate_bps = CEILING_BPS;
    if (predictive)
        rig->config.codec = &traits_h264;
    rig_set_size(rig, 192, 144);
    return rig;
}

/* Runs until `from_s`, and returns what happened from then until `to_s`. */
static struct rig_window run_between(struct rig *rig, double from_s, double to_s)
{
    rig_run(rig, from_s);
    return rig_run(rig, to_s);
}

static double share_of_ceiling(struct rig_window window, double seconds)
{
    return 8 * (double)window.bytes[FORWARD] / seconds / CEILING_BPS;
}

static void assert_no_second_exceeds_the_ceiling(const struct rig *rig)
{
    const struct rig_packet *packet = rig->recorded[FORWARD];
    double bytes = 0;
    assert_between(rig->recordings[FORWARD], 300, RIG_RECORDED);
    for (unsigned first = 0, last = 0; last < rig->recordings[FORWARD]; last++) {
        bytes += (double)packet[last].size + IP_UDP_BYTES;
        for (; packet[last].time_ns - packet[first].time_ns > NS_PER_S; first++)
            bytes -= (double)packet[first].size + IP_UDP_BYTES;
        assert_between(8 * bytes, 0, CEILING_BPS);
    }
}

TEST(on_a_wide_link_frames_keep_their_bytes_and_no_second_exceeds_the_ceiling)
{
    for (unsigned i = 0; i < 4; i++) {
        struct rig *rig = prepare("0s delay=2ms,rate=20M", i & 1, i);
        rig->config.tuning.latency = latency_fixed((i & 2 ? 10 : 20) * NS_PER_MS);
        rig_record(rig);
        rig_start(rig);
        struct rig_window window = run_between(rig, 4, 7);
        assert_between(share_of_ceiling(window, 3), FULL_SHARE(i & 1), 1);
        assert_int_equal(window.empty + window.late, 0);
        assert_no_second_exceeds_the_ceiling(rig);
        rig_free(rig);
    }
}

TEST(without_a_return_path_frames_burst_only_at_a_rate_that_was_stated)
{
    enum { UNSTATED, ASSUMED, CARD };
    for (unsigned how = UNSTATED; how <= CARD; how++) {
        struct rig *rig = prepare("0s delay=2ms,rate=20M,queue=1ms return none", false, how);
        rig->config.tuning.has_assume = how == ASSUMED;
        rig->config.tuning.assume.rate_bps = 20e6;
        rig_record(rig);
        rig_start(rig);
        if (how == CARD)
            sender_set_path(
                rig->world.sender[0].core, 0, 0,
                &(struct path_config){true, .ip_header_bytes = IP_UDP_BYTES, .link_bps = 20e6});
        struct rig_window window = run_between(rig, 2, 5);
        assert_int_equal(window.empty + window.late, 0);
        assert_int_equal(emulator_stats(rig->world.path[0][FORWARD])->overflowed, 0);
        assert_between(share_of_ceiling(window, 3), how == UNSTATED ? 0.1 : 0.85,
                       how == UNSTATED ? WINDOW_SHARE : 1);
        if (how != UNSTATED)
            assert_no_second_exceeds_the_ceiling(rig);
        rig_free(rig);
    }
}

TEST(radio_loss_is_not_taken_for_a_narrow_link)
{
    unsigned pictures = 0, frames = 0;
    for (unsigned i = 0; i < 2 * SEEDS; i++) {
        struct rig *rig = prepare(
            i % 2 ? "0s delay=2ms,loss=0.1,burst=4" : "0s delay=2ms,loss=0.3,burst=3", true, i);
        rig_start(rig);
        struct rig_window window = run_between(rig, 6, 12);
        assert_between(share_of_ceiling(window, 6), 2 * WINDOW_SHARE, 1);
        pictures += window.pictures;
        frames += window.frames;
        rig_free(rig);
    }
    assert_between(pictures, 0.95 * frames, frames);
}

TEST(a_link_that_cannot_take_bursts_loses_few_packets_and_carries_no_less)
{
    static const char *const links[] = {"rate=1M", "rate=1M,queue=5ms", "rate=2M,queue=3ms",
                                        "police=1M", "police=1.5M"};
    for (unsigned i = 0; i < 2 * COUNT_OF(links); i++) {
        char schedule[100];
        snprintf(schedule, sizeof schedule, "0s delay=2ms,%s", links[i / 2]);
        struct rig *rig = prepare(schedule, i % 2, i);
        rig_start(rig);
        rig_run(rig, 5);
        struct emulator_stats before = *emulator_stats(rig->world.path[0][FORWARD]);
        struct rig_window window = rig_run(rig, 25);
        const struct emulator_stats *after = emulator_stats(rig->world.path[0][FORWARD]);
        assert_between(after->policed + after->overflowed - before.policed - before.overflowed, 0,
                       0.02 * (double)(after->offered - before.offered));
        assert_between(window.pictures, 0.98 * window.frames, window.frames);
        assert_between(share_of_ceiling(window, 20), 0.85 * WINDOW_SHARE, 1);
        rig_free(rig);
    }
}

TEST(frames_shrink_when_the_link_narrows_and_grow_when_it_widens_again)
{
    struct rig *rig =
        prepare("0s delay=2ms,rate=20M; 4s delay=2ms,rate=1.2M; 8s delay=2ms,rate=20M", true, 1);
    rig_start(rig);
    struct rig_window narrow = run_between(rig, 5, 8), wide = run_between(rig, 11, 13);
    assert_between(share_of_ceiling(narrow, 3), 0.2, 0.5);
    assert_between(narrow.empty, 0, 1);
    assert_between(share_of_ceiling(wide, 2), FULL_SHARE(true), 1);
    rig_free(rig);
}

TEST(with_elastic_latency_a_wide_link_shows_frames_as_soon_as_they_are_decoded)
{
    for (unsigned predictive = 0; predictive < 2; predictive++) {
        struct rig *rig = prepare("0s delay=2ms,rate=100M", predictive, 1);
        rig->config.tuning.latency = (struct latency_range){NS_PER_MS, NS_PER_S};
        rig_start(rig);
        struct rig_window window = run_between(rig, 6, 9);
        assert_between(window.most_latency_ns, 0, ENCODE_NS + DECODE_NS + 4 * NS_PER_MS);
        assert_between(share_of_ceiling(window, 3), 0.85, 1);
        rig_free(rig);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(on_a_wide_link_frames_keep_their_bytes_and_no_second_exceeds_the_ceiling),
        cmocka_unit_test(without_a_return_path_frames_burst_only_at_a_rate_that_was_stated),
        cmocka_unit_test(radio_loss_is_not_taken_for_a_narrow_link),
        cmocka_unit_test(a_link_that_cannot_take_bursts_loses_few_packets_and_carries_no_less),
        cmocka_unit_test(frames_shrink_when_the_link_narrows_and_grow_when_it_widens_again),
        cmocka_unit_test(with_elastic_latency_a_wide_link_shows_frames_as_soon_as_they_are_decoded),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
