/* ECN through the real cores: the receiver's counts, and the sender's validation of each path. The
 * emulator's own counts are the oracle. */
#include "tests/support/rig.h"
#include "tests/support/test.h"

#include <stdio.h>

#define SEEDS 3

static const struct {
    const char *field;
    enum ecn_state state;
} faults[] = {
    {"bleach", ECN_BLEACHED}, {"drop", ECN_DROPPED}, {"ce", ECN_ALL_CE}, {"ect1", ECN_MANGLED}};

static struct rig *elastic_rig(const char *schedule, uint64_t seed)
{
    struct rig *rig = rig_new(schedule, seed);
    rig_set_size(rig, 64, 48);
    rig->config.tuning.latency = LATENCY_AUTO;
    return rig;
}

static struct rig *started_rig(const char *schedule, uint64_t seed)
{
    struct rig *rig = elastic_rig(schedule, seed);
    rig_start(rig);
    return rig;
}

static const struct emulator_stats *forward(const struct rig *rig)
{
    return emulator_stats(rig->world.path[0][FORWARD]);
}

static struct sender_path_stats path_at(struct rig *rig, double seconds)
{
    rig_run(rig, seconds);
    return rig_sender(rig).path[0];
}

/* The link marks nothing after 10 s, so every mark has been reported by the end. */
TEST(codel_marks_in_place_of_dropping_and_both_ends_count_every_mark)
{
    struct rig *rig = elastic_rig("0s delay=20ms; 1s delay=20ms,rate=4M,codel=on,rival=on; "
                                  "10s delay=20ms,duplicate=0.2",
                                  1);
    rig_start(rig);
    struct sender_path_stats early = path_at(rig, 1), path = path_at(rig, 12);
    assert_int_equal(early.ecn, ECN_CAPABLE);
    assert_int_equal(path.ecn, ECN_CAPABLE);
    assert_int_equal(path.packets_ect - early.packets_ect, path.packets - early.packets);
    assert_int_equal(forward(rig)->overflowed, 0);
    assert_true(forward(rig)->marked >= 5);
    assert_int_equal(path.packets_ce, forward(rig)->marked);
    struct receiver_path_stats far = rig_receiver(rig).path[0];
    assert_int_equal(far.packets_ce, forward(rig)->marked);
    assert_int_equal(far.packets - far.packets_ect - far.packets_ce,
                     path.packets - path.packets_ect);
    rig_free(rig);
}

/* The queue drops the rival's packets and only marks ours, so the marks alone keep us in check. */
TEST(marks_lower_the_rate_and_leave_a_rival_its_share)
{
    double share[2] = {0};
    for (unsigned i = 0; i < 2 * SEEDS; i++) {
        struct congestion_tuning tuning = congestion_default_tuning;
        tuning.mark_cut *= i % 2;
        struct rig *rig = elastic_rig("0s delay=20ms,rate=4M,codel=on,rival=on", i / 2);
        rig->config.congestion = &tuning;
        rig->config.tuning.bitrate_bps = 5e6 + 1e6 * (double)(i >> 1);
        rig_start(rig);
        rig_run(rig, 15);
        double ours = (double)forward(rig)->carried_bytes;
        share[i % 2] += ours / (ours + (double)forward(rig)->rival_bytes) / SEEDS;
        rig_free(rig);
    }
    assert_between(share[1], 0.25, 0.65);
    assert_between(share[0] - share[1], 0.1, 1);
}

TEST(a_faulty_path_is_named_after_a_few_packets_and_the_video_goes_on)
{
    for (unsigned i = 0; i < COUNT_OF(faults) * SEEDS; i++) {
        char schedule[100];
        snprintf(schedule, sizeof schedule, "0s delay=20ms,loss=%g,ecn=%s", i % SEEDS * 0.05,
                 faults[i / SEEDS].field);
        struct rig *rig = started_rig(schedule, i);
        struct rig_window window = rig_run(rig, 4);
        assert_true(window.pictures >= 0.95 * window.frames && window.frames > 90);
        struct sender_path_stats path = path_at(rig, 5);
        assert_int_equal(path.ecn, faults[i / SEEDS].state);
        assert_between(path.packets_ect, 1, 15);
        assert_int_equal(path.packets_ce, 0);
        rig_free(rig);
    }
}

TEST(a_path_that_turns_faulty_is_found_out_and_its_marks_stop_counting)
{
    for (unsigned i = 0; i < COUNT_OF(faults); i++) {
        char schedule[100];
        snprintf(schedule, sizeof schedule, "0s delay=20ms; 3s delay=20ms,ecn=%s", faults[i].field);
        struct rig *rig = started_rig(schedule, i);
        assert_int_equal(path_at(rig, 3).ecn, ECN_CAPABLE);
        struct sender_path_stats soon = path_at(rig, 3.7);
        assert_int_not_equal(soon.ecn, ECN_CAPABLE);
        struct sender_path_stats failed = path_at(rig, 7);
        assert_int_equal(failed.ecn, faults[i].state);
        assert_int_equal(failed.packets_ce, soon.packets_ce);
        struct rig_window window = rig_run(rig, 9);
        assert_true(window.pictures >= 57);
        assert_int_equal(rig_sender(rig).path[0].packets_ect, failed.packets_ect);
        rig_free(rig);
    }
}

TEST(a_bad_link_that_handles_ecn_well_never_fails_validation)
{
    static const char *const links[] = {
        "0s delay=30ms,loss=0.3,burst=4",
        "0s delay=10ms,jitter=80ms,duplicate=0.1",
        "0s delay=400ms,rate=1M,codel=on",
        "0s delay=20ms; 2s delay=20ms,rate=150k,codel=on",
        "0s delay=20ms,rate=500k,codel=on,rival=on",
        "0s delay=20ms; 2s loss=1; 9s delay=20ms",
        "0s delay=20ms; 2s delay=20ms return none; 9s delay=20ms",
        "0s rate=2M,codel=on; 2s rate=2M,codel=on,stall=on; 4s rate=2M,codel=on",
    };
    for (unsigned i = 0; i < COUNT_OF(links) * SEEDS; i++) {
        struct rig *rig = started_rig(links[i / SEEDS], i);
        struct sender_path_stats before = path_at(rig, 12), path = path_at(rig, 16);
        if (ecn_has_failed(path.ecn))
            fail_msg("%s is taken for %s", links[i / SEEDS], ecn_state_name(path.ecn));
        assert_true(path.packets_ect - before.packets_ect > (path.packets - before.packets) / 2);
        rig_free(rig);
    }
}

TEST(nothing_is_ecn_capable_unless_one_receiver_reports_counts)
{
    enum { NO_COUNTS, ONE_WAY, MULTICAST, KINDS };
    for (unsigned kind = 0; kind < KINDS; kind++) {
        struct rig *rig = elastic_rig(kind == ONE_WAY ? "0s clean return none" : "0s clean", 1);
        rig->config.multicast = kind == MULTICAST;
        rig_start(rig);
        rig->world.receiver[0].ignores_ecn = kind == NO_COUNTS;
        struct sender_path_stats path = path_at(rig, 3);
        assert_int_equal(path.ecn, ECN_OFF);
        assert_int_equal(path.packets_ect, 0);
        assert_true(rig_receiver(rig).frames_whole > 30);
        rig_free(rig);
    }
}

TEST(a_receiver_that_restarts_is_asked_afresh)
{
    struct rig *rig = started_rig("0s delay=20ms", 1);
    for (unsigned turn = 1; turn <= 4; turn++) {
        assert_int_equal(path_at(rig, 4 * turn).ecn, turn == 3 ? ECN_OFF : ECN_CAPABLE);
        assert_int_equal(world_start_receiver(&rig->world, 0, 0), 0);
        rig->world.receiver[0].ignores_ecn = turn == 2;
    }
    assert_int_equal(rig_sender(rig).path[0].packets_ce, 0);
    rig_free(rig);
}

TEST(each_path_is_validated_by_itself)
{
    struct rig *rig = elastic_rig("0s delay=20ms,rate=1M,ecn=bleach", 1);
    rig->world.bonded = true;
    rig_add_link(rig, 1, "0s delay=20ms,rate=1M");
    rig_start(rig);
    sender_set_path(rig->world.sender[0].core, 0, 1,
                    &(struct path_config){true, .ip_header_bytes = IP_UDP_BYTES});
    assert_int_equal(path_at(rig, 6).ecn, ECN_BLEACHED);
    assert_int_equal(rig_sender(rig).path[1].ecn, ECN_CAPABLE);
    rig_free(rig);
}

/* The validator alone, for what takes too long or what the emulator does not do. */
struct bench {
    struct path_ecn ecn;
    struct listener listener;
    struct pacer pacer;
    int64_t now_ns;
};

static struct bench *bench_new(void)
{
    struct bench *bench = test_calloc(1, sizeof *bench);
    pacer_init(&bench->pacer, 1e9, 1200, 0);
    bench->listener.report.ecn.exist = true;
    return bench;
}

/* Sends a packet every 5 ms, each of which is reported at once. Every nth arrives with that
 * codepoint, whatever it was sent with. */
static void bench_run(struct bench *bench, unsigned seconds, unsigned nth, enum ecn changed)
{
    struct report *report = &bench->listener.report;
    for (unsigned i = 1; i <= 200 * seconds; i++, bench->now_ns += 5 * NS_PER_MS) {
        bench->listener.highest = bench->pacer.counter;
        ecn_send(&bench->ecn, bench->now_ns, bench->pacer.counter);
        pacer_sent(&bench->pacer, bench->now_ns, bench->now_ns, 1200);
        enum ecn arrived = nth && i % nth == 0 ? changed : bench->ecn.latest;
        report->packets++;
        report->ecn.ect_0 += arrived == ECN_ECT_0;
        report->ecn.ce += arrived == ECN_CE;
        ecn_update(&bench->ecn, bench->now_ns, &bench->listener, true, &bench->pacer);
    }
}

TEST(marks_are_counted_across_the_wrap_of_the_counts)
{
    struct bench *bench = bench_new();
    bench_run(bench, 1, 0, ECN_CE);
    bench_run(bench, 1000, 2, ECN_CE);
    assert_int_equal(bench->ecn.state, ECN_CAPABLE);
    assert_int_equal(bench->listener.report.marked, 100000);
    test_free(bench);
}

TEST(a_path_that_bleaches_some_packets_fails_and_is_tried_again_after_ten_minutes)
{
    struct bench *bench = bench_new();
    bench_run(bench, 5, 20, ECN_NOT_ECT);
    assert_int_equal(bench->ecn.state, ECN_BLEACHED);
    uint64_t sent = bench->ecn.sent;
    bench_run(bench, 590, 3, ECN_CE);
    assert_int_equal(bench->ecn.sent, sent);
    assert_int_equal(bench->listener.report.marked, 0);
    bench_run(bench, 10, 0, ECN_CE);
    assert_int_equal(bench->ecn.state, ECN_CAPABLE);
    test_free(bench);
}

TEST(a_path_that_overwrites_the_field_of_every_packet_is_not_believed)
{
    for (enum ecn written = ECN_ECT_0; written <= ECN_CE; written++) {
        struct bench *bench = bench_new();
        bench_run(bench, 700, 1, written);
        assert_int_equal(bench->ecn.state, ECN_MANGLED);
        assert_int_equal(bench->ecn.sent, 0);
        assert_int_equal(bench->listener.report.marked, 0);
        test_free(bench);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(codel_marks_in_place_of_dropping_and_both_ends_count_every_mark),
        cmocka_unit_test(marks_lower_the_rate_and_leave_a_rival_its_share),
        cmocka_unit_test(a_faulty_path_is_named_after_a_few_packets_and_the_video_goes_on),
        cmocka_unit_test(a_path_that_turns_faulty_is_found_out_and_its_marks_stop_counting),
        cmocka_unit_test(a_bad_link_that_handles_ecn_well_never_fails_validation),
        cmocka_unit_test(nothing_is_ecn_capable_unless_one_receiver_reports_counts),
        cmocka_unit_test(a_receiver_that_restarts_is_asked_afresh),
        cmocka_unit_test(each_path_is_validated_by_itself),
        cmocka_unit_test(marks_are_counted_across_the_wrap_of_the_counts),
        cmocka_unit_test(
            a_path_that_bleaches_some_packets_fails_and_is_tried_again_after_ten_minutes),
        cmocka_unit_test(a_path_that_overwrites_the_field_of_every_packet_is_not_believed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
