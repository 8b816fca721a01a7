/* A second card beside a good one: whatever it hears and whenever, the video is no worse. */
#include "tests/support/rig.h"
#include "tests/support/scene.h"
#include "tests/support/test.h"

#include <math.h>
#include <stdio.h>

#define SEEDS 8

struct outcome {
    double whole, source_bytes, ser; /* frames; the mean of a frame; as the receiver measures it */
};

/* `other` may be NULL. The seed also chooses the codec, and whether there is a return path. */
static struct outcome watch(const char *good, const char *other, unsigned seed)
{
    char link[200];
    snprintf(link, sizeof link, "0s %s return %s", good, seed & 2 ? "none" : "delay=2ms");
    struct rig *rig = rig_new(link, seed);
    rig_set_size(rig, 48, 48);
    rig->config.salvage = true;
    rig->config.tuning.bitrate_bps = 500e3;
    rig->config.tuning.has_assume = seed & 2;
    rig->config.tuning.assume.ber = 1e-4;
    for (unsigned i = 0; i < RIG_PICTURES; i++) {
        picture_unref(rig->picture[i]);
        rig->picture[i] = scene_picture(&rig->config.format, SCENE_NOISE, i, 0);
    }
    if ((rig->checks_chain = seed & 1))
        rig->config.codec = &traits_h264;
    if ((rig->world.spare_cards = other != NULL))
        rig_add_link(rig, 1, other);
    rig_start(rig);
    rig->world.receiver[0].ignores_ecn = true; /* raw Wi-Fi has no IP header */
    rig_run(rig, 2);
    struct rig_window window = rig_run(rig, 5);
    struct receiver_stats stats = rig_receiver(rig);
    rig_free(rig);
    return (struct outcome){(double)stats.frames_whole,
                            pow(window.coding_error / window.coded, -1 / 1.5), stats.channel.ser};
}

static void expect_no_worse(const char *good, const char *const *other, size_t count)
{
    for (unsigned seed = 0; seed < SEEDS; seed++) {
        struct outcome alone = watch(good, NULL, seed);
        assert_between(alone.whole, seed & 2 ? 112 : 132, 150);
        assert_between(alone.source_bytes, 850, 2000);
        for (size_t i = 0; i < count; i++) {
            struct outcome both = watch(good, other[i], seed);
            assert_between(both.whole, alone.whole - 2, INFINITY);
            assert_between(both.source_bytes, 0.95 * alone.source_bytes, INFINITY);
            assert_between(both.ser, 0, 2 * alone.ser);
        }
    }
}

TEST(a_card_that_hands_over_damaged_copies_first_costs_a_clean_one_nothing)
{
    static const char *const other[] = {
        "0s delay=29.5ms,ber=3e-3", "0s delay=29.5ms,ber=3e-5", "0s delay=24ms,ber=3e-3,loss=0.2",
        "0s delay=18ms,ber=3e-3",
        "0s delay=28ms,jitter=4ms,ser=1e-4,bad-ser=0.2,good-run=2000,bad-run=300"};
    expect_no_worse("delay=30ms", other, COUNT_OF(other));
}

TEST(of_two_damaged_copies_that_of_the_better_card_is_used)
{
    static const char *const other[] = {"0s delay=29.5ms,ber=1e-2", "0s delay=26ms,ber=3e-3"};
    expect_no_worse("delay=30ms,ber=1e-4", other, COUNT_OF(other));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_card_that_hands_over_damaged_copies_first_costs_a_clean_one_nothing),
        cmocka_unit_test(of_two_damaged_copies_that_of_the_better_card_is_used),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
