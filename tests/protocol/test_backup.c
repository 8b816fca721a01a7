/* A backup beside a main path that still delivers, but badly. */
#include "tests/support/rig.h"
#include "tests/support/scene.h"
#include "tests/support/test.h"

#include <stdio.h>

#define GOOD "rate=2M,delay=20ms"
#define BACKUP "0s rate=1.5M,delay=30ms"
#define SEEDS 4
#define CEILING_BPS 800e3
#define STANDBY_BPS 2500

/* The seed also chooses the codec and the kind of latency. */
static struct rig *start(const char *main_path, const char *backup, unsigned seed)
{
    struct rig *rig = rig_new(main_path, seed);
    rig_set_size(rig, 48, 48);
    rig->world.bonded = true;
    rig->config.tuning.bitrate_bps = CEILING_BPS;
    rig->config.tuning.latency = seed % 4 == 3 ? latency_fixed(200 * NS_PER_MS) : LATENCY_AUTO;
    for (unsigned i = 0; i < RIG_PICTURES; i++) {
        picture_unref(rig->picture[i]);
        rig->picture[i] = scene_picture(&rig->config.format, SCENE_NOISE, i, 0);
    }
    if ((rig->checks_chain = seed % 4 == 2))
        rig->config.codec = &traits_h264;
    rig_add_link(rig, 1, backup);
    rig_start(rig);
    sender_set_path(rig->world.sender[0].core, 0, 1,
                    &(struct path_config){true, true, 0, .ip_header_bytes = IP_UDP_BYTES});
    return rig;
}

struct stretch {
    double gap_s, main_bps, backup_bps; /* the longest wait for a picture; what was sent by each */
};

static struct stretch run(struct rig *rig, double until_s)
{
    double seconds = until_s - (double)rig->world.now_ns / NS_PER_S;
    struct sender_stats before = rig_sender(rig);
    int64_t gap_ns = rig_run(rig, until_s).most_gap_ns;
    struct sender_stats after = rig_sender(rig);
    return (struct stretch){(double)MAX(gap_ns, rig->world.now_ns - rig->picture_ns) / NS_PER_S,
                            8.0 * (double)(after.path[0].bytes - before.path[0].bytes) / seconds,
                            8.0 * (double)(after.path[1].bytes - before.path[1].bytes) / seconds};
}

TEST(a_backup_takes_over_from_a_path_that_cannot_carry_usable_video_and_hands_back)
{
    static const char *const bad[] = {
        "rate=100k,queue=1s,delay=450ms", "rate=100k,delay=20ms", "rate=60k,queue=3s,delay=20ms",
        "rate=140k,queue=500ms,delay=200ms", "rate=2M,delay=20ms,loss=0.85"};
    for (unsigned i = 0; i < SEEDS * COUNT_OF(bad); i++) {
        double from_s = 2.5 + 0.071 * i, until_s = from_s + 7;
        char link[200];
        snprintf(link, sizeof link, "0s " GOOD "; %gs %s; %gs " GOOD, from_s, bad[i / SEEDS],
                 until_s);
        struct rig *rig = start(link, BACKUP, i);
        run(rig, from_s);
        struct stretch onset = run(rig, from_s + 3), relieved = run(rig, until_s),
                       handing_back = run(rig, until_s + 6), after = run(rig, until_s + 7);
        assert_between(onset.gap_s, 0, 1.3);
        assert_between(relieved.gap_s, 0, 0.1);
        assert_between(relieved.backup_bps, 0.58 * CEILING_BPS, CEILING_BPS);
        assert_between(handing_back.gap_s, 0, 0.4);
        assert_between(after.main_bps, 0.82 * CEILING_BPS, CEILING_BPS);
        assert_between(after.backup_bps, 0, STANDBY_BPS);
        rig_free(rig);
    }
}

TEST(a_path_that_is_rough_but_usable_costs_the_backup_next_to_nothing)
{
    static const char *const rough[] = {GOOD ",jitter=30ms", GOOD ",jitter=100ms",
                                        GOOD ",loss=0.15", "rate=300k,delay=20ms",
                                        GOOD ",jitter=200ms"};
    for (unsigned i = 0; i < SEEDS * COUNT_OF(rough); i++) {
        char link[200];
        snprintf(link, sizeof link, i % 2 ? "0s " GOOD "; 3s %s" : "0s %s", rough[i / SEEDS]);
        struct rig *rig = start(link, BACKUP, i);
        run(rig, 2);
        /* The backup bridges a moment's stall, but a takeover would cost it over 100 kb/s here. */
        assert_between(run(rig, 8).backup_bps, 0, CEILING_BPS / 40);
        rig_free(rig);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(
            a_backup_takes_over_from_a_path_that_cannot_carry_usable_video_and_hands_back),
        cmocka_unit_test(a_path_that_is_rough_but_usable_costs_the_backup_next_to_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
