/* H.264 on a one-way link with a short latency, in virtual time. A one-way sender does the same
 * whatever the link does, so a run over a clean link is the oracle for a run with losses. */
#include "common/codec/h26x/h264.h"
#include "common/codec/h26x/nal.h"
#include "tests/support/rig.h"
#include "tests/support/scene.h"
#include "tests/support/test.h"

#include <stdio.h>

#define FRAMES 150
#define HALF_SECOND_FRAMES 15
#define CLEAN "0s delay=2ms return none"

static struct seen {
    double mse; /* on the screen in the frame's turn */
    size_t bytes;
    bool key, starts_sweep;
    bool repeats; /* the screen still has the picture of the turn before */
} seen[FRAMES];

static struct picture *pan(struct rig *rig, uint64_t number)
{
    static struct picture *pictures[FRAMES];
    struct picture **picture = &pictures[number % FRAMES];
    if (!*picture || (*picture)->format.height != rig->config.format.height) {
        picture_unref(*picture);
        *picture = scene_picture(&rig->config.format, SCENE_NATURAL, 7, number % FRAMES);
    }
    return picture_ref(*picture);
}

static struct picture *last_screen;

static void watch(struct rig *rig, const struct received_frame *frame)
{
    const struct coded_frame *coded = &frame->coded;
    struct picture *source = pan(rig, frame->number);
    seen[frame->number] = (struct seen){scene_mse(rig->screen, source), coded->size, coded->key,
                                        coded->starts_sweep, rig->screen == last_screen};
    picture_unref(last_screen);
    last_screen = picture_ref(rig->screen);
    picture_unref(source);
    /* Recordings and streams begin at a key frame, so it must be one that every player takes. */
    struct nal slice;
    const struct nal_syntax *syntax = coded->codec->syntax;
    if (coded->bytes && nal_first_slice(syntax, coded->bytes, coded->size, &slice))
        assert_int_equal(coded->key, nal_is(&slice, syntax->keys));
}

static struct rig *short_rig(const char *schedule)
{
    struct rig *rig = rig_new(schedule, 3);
    rig->config.codec = &traits_h264;
    rig->config.tuning.bitrate_bps = 500e3;
    rig->config.tuning.latency = latency_fixed(60 * NS_PER_MS);
    rig->decode = true;
    rig->camera = pan;
    rig->watcher = watch;
    rig->frames = FRAMES;
    rig_set_size(rig, 192, 64);
    memset(seen, 0, sizeof seen);
    return rig;
}

static void run_to_the_end(struct rig *rig)
{
    rig_start(rig);
    rig_run(rig, 7);
    rig_free(rig);
}

TEST(a_loss_of_any_length_at_any_place_heals_within_half_a_second)
{
    /* The 16 places cover a cycle of frame_num, and two sweeps. */
    static const double lengths_s[] = {0.03, 0.12, 0.4};
    struct seen clean[FRAMES];
    run_to_the_end(short_rig(CLEAN));
    memcpy(clean, seen, sizeof clean);
    for (unsigned trial = 0; trial < 16 * COUNT_OF(lengths_s); trial++) {
        char schedule[128];
        unsigned place = trial / COUNT_OF(lengths_s), last_lost = 0;
        double from_s = 1 + place / 30.0;
        snprintf(schedule, sizeof schedule, CLEAN "; %.3fs loss=1 return none; %.3fs %s", from_s,
                 from_s + lengths_s[trial % COUNT_OF(lengths_s)], &CLEAN[3]);
        struct rig *rig = short_rig(schedule);
        rig->frames = 60;
        run_to_the_end(rig);
        for (unsigned i = 0; i < 60; i++)
            last_lost = seen[i].bytes ? last_lost : i;
        assert_between(last_lost, 10, 45);
        for (unsigned i = last_lost + 1; i < 60; i++)
            assert_false(seen[i].repeats);
        for (unsigned i = last_lost + HALF_SECOND_FRAMES; i < 60; i++)
            if (seen[i].mse > 1.05 * clean[i].mse)
                fail_msg("%s: frame %u has an error of %.1f for %.1f, after the loss of frame %u",
                         schedule, i, seen[i].mse, clean[i].mse, last_lost);
    }
}

TEST(frames_are_even_and_files_can_begin_every_two_seconds)
{
    /* x264 corrects a frame's size from one row of macroblocks to the next, so it needs rows. */
    struct rig *rig = short_rig(CLEAN);
    rig_set_size(rig, 192, 192);
    rig->config.tuning.bitrate_bps = 1e6;
    run_to_the_end(rig);
    double mean_bytes = 0;
    unsigned since_key = 0, keys = 0;
    for (unsigned i = 30; i < FRAMES; i++)
        mean_bytes += (double)seen[i].bytes / (FRAMES - 30);
    for (unsigned i = 0; i < FRAMES; i++) {
        keys += seen[i].key;
        since_key = seen[i].key ? 0 : since_key + 1;
        assert_between(since_key, 0, 59);
        if (i >= 30)
            assert_between((double)seen[i].bytes / mean_bytes, 0.3, 1.5);
    }
    assert_int_equal(keys, 3);
}

TEST(a_late_receiver_has_a_whole_picture_before_the_next_key_frame)
{
    struct rig *rig = short_rig(CLEAN);
    rig_start(rig);
    rig_run(rig, 3.6);
    double early_db = rig_psnr(rig_run(rig, 4));
    rig_free(rig);

    rig = short_rig(CLEAN);
    rig_start_sender(rig, 0, 1);
    rig_run(rig, 2.8);
    assert_int_equal(world_start_receiver(&rig->world, 0, 0), 0);
    rig_run(rig, 3.6);
    assert_between(rig_psnr(rig_run(rig, 4)) - early_db, -0.2, 0.2);
    assert_int_equal(rig_sender(rig).key_frames, 2);
    rig_free(rig);
}

TEST(refresh_needs_a_setting_that_calls_for_it_a_link_without_answers_and_an_able_encoder)
{
    static const struct {
        const char *schedule;
        const struct codec_traits *codec;
        double latency_s, key_interval_s;
        bool sweeps;
        unsigned keys; /* in two and a half seconds */
    } cases[] = {
        {CLEAN, &traits_h264, 0.06, 0, true, 2},  {CLEAN, &traits_h264, 0.12, 0, false, 5},
        {CLEAN, &traits_h264, 0.12, 10, true, 1}, {CLEAN, &traits_h264, 0.06, 0.5, false, 5},
        {CLEAN, &traits_h265, 0.06, 0, false, 5}, {"0s delay=2ms", &traits_h264, 0.06, 0, false, 1},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct rig *rig = short_rig(cases[i].schedule);
        rig->config.codec = cases[i].codec;
        rig->config.tuning.latency = latency_fixed(SECONDS(cases[i].latency_s));
        rig->config.tuning.key_interval_ns = SECONDS(cases[i].key_interval_s);
        rig->decode = false;
        rig->frames = 75;
        run_to_the_end(rig);
        unsigned keys = 0, sweeps = 0;
        for (unsigned n = 0; n < FRAMES; n++) {
            keys += seen[n].key;
            sweeps += seen[n].starts_sweep;
        }
        assert_int_equal(sweeps > 0, cases[i].sweeps);
        assert_int_equal(keys, cases[i].keys);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_loss_of_any_length_at_any_place_heals_within_half_a_second),
        cmocka_unit_test(frames_are_even_and_files_can_begin_every_two_seconds),
        cmocka_unit_test(a_late_receiver_has_a_whole_picture_before_the_next_key_frame),
        cmocka_unit_test(
            refresh_needs_a_setting_that_calls_for_it_a_link_without_answers_and_an_able_encoder),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
