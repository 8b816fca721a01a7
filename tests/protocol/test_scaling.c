/* The choice of size and frame rate: its model against real scaling, and the cores with x264. */
#include "common/media/convert.h"
#include "common/picture/quality.h"
#include "sender/scaling/scene_model.h"
#include "tests/support/rig.h"
#include "tests/support/scene.h"
#include "tests/support/test.h"

#include <math.h>

#define WIDTH 480
#define HEIGHT 272

/* With bytes to spare, all that is lost is what scaling loses. */
TEST(the_model_knows_what_scaling_loses)
{
    struct video_format format = scene_format(WIDTH, HEIGHT, CHROMA_420, 8);
    for (uint64_t seed = 1; seed <= 3; seed++) {
        struct picture *picture = scene_picture(&format, SCENE_NATURAL, seed, 0);
        struct scene_model model = {0};
        for (uint64_t number = 0; number < 10; number++) {
            struct scene_sample sample;
            scene_sample_take(&sample, picture, number);
            scene_model_add(
                &model, &(struct scene_frame){&sample, number, 1.0 / 30, .pixels = WIDTH * HEIGHT});
        }
        for (unsigned size = 1; size < SCENE_SIZES; size++) {
            struct converter down = {.sharp = true}, up = {.sharp = true};
            struct video_format shrunk = video_shrunk(&format, scene_size_shrink[size]);
            struct picture *small = convert_picture(&down, picture, &shrunk),
                           *back = convert_picture(&up, small, &format);
            struct scene_curve curve;
            scene_model_trace(&model, size, &curve);
            double expected = scene_model_estimate(&model, WIDTH * HEIGHT, &curve, 1, 1e9).mse;
            assert_between(psnr_db(expected) - psnr_db(picture_mse(picture, back, 0)), -2, 1);
            picture_unref(small);
            picture_unref(back);
            converter_clear(&down);
            converter_clear(&up);
        }
        picture_unref(picture);
    }
}

static struct seen {
    unsigned shrink, changes;
} seen;

static void watch(struct rig *rig, const struct received_frame *frame)
{
    (void)rig;
    if (!frame->coded.bytes || frame->coded.shrink == seen.shrink)
        return;
    assert_true(frame->coded.key);
    seen.shrink = frame->coded.shrink;
    seen.changes++;
}

/* A plain pan would be predicted for nothing. This adds a texture that is new in each picture. */
static void add_ripples(struct picture *picture, unsigned seed)
{
    struct picture *ripples = scene_picture(&picture->format, SCENE_NATURAL, 1000 + 100 * seed, 0);
    for (unsigned y = 0; y < HEIGHT; y++) {
        uint8_t *row = picture->plane[0] + y * picture->stride[0];
        for (unsigned x = 0; x < WIDTH; x++)
            row[x] = (uint8_t)((3 * row[x] + picture_sample(ripples, 0, x, y)) / 4);
    }
    picture_unref(ripples);
}

static struct rig *h264_rig(const char *schedule, double bitrate_bps)
{
    struct rig *rig = rig_new(schedule, 1);
    seen = (struct seen){0};
    rig_set_size(rig, WIDTH, HEIGHT);
    for (unsigned i = 0; i < RIG_PICTURES; i++)
        add_ripples(rig->picture[i], i);
    rig->config.codec = &traits_h264;
    rig->config.tuning.bitrate_bps = bitrate_bps;
    rig->config.tuning.latency = LATENCY_AUTO;
    rig->coder.encoder_options = "preset=superfast";
    rig->world.enlarges = true;
    rig->watcher = watch;
    return rig;
}

TEST(the_size_falls_within_a_second_of_a_collapse_and_returns_without_flapping)
{
    struct rig *rig =
        h264_rig("0s delay=20ms; 2s delay=20ms,rate=150k,queue=200ms; 6s delay=20ms", 6e6);
    rig_start(rig);
    rig_run(rig, 2);
    assert_int_equal(seen.changes, 0);
    rig_run(rig, 3);
    assert_true(rig_sender(rig).shrink >= 8);
    rig_run(rig, 4);
    assert_between(rig_run(rig, 6).most_gap_ns, SECONDS(0.02), SECONDS(0.2));
    assert_int_equal(rig_receiver(rig).shrink, rig_sender(rig).shrink);
    /* Congestion control takes five seconds to find the wide link again. */
    rig_run(rig, 13);
    assert_int_equal(seen.shrink, 0);
    assert_between(seen.changes, 2, 5);
    rig_free(rig);
}

TEST(a_smaller_size_gives_a_better_picture_but_only_to_a_receiver_that_offers_it)
{
    double db[2];
    for (unsigned offers = 0; offers < 2; offers++) {
        struct rig *rig = h264_rig("0s delay=20ms", 150e3);
        rig->world.enlarges = offers;
        rig->decode = true;
        rig_start(rig);
        assert_between(rig_run(rig, 1.5).first_picture_ns, 0, SECONDS(1));
        db[offers] = rig_psnr(rig_run(rig, 4));
        assert_int_equal(seen.changes > 0, offers);
        rig_free(rig);
    }
    assert_between(db[1] - db[0], 1, 10);
}

TEST(the_first_picture_comes_within_a_second_on_a_link_far_under_the_ceiling)
{
    static const char *const links[] = {
        "0s delay=20ms,rate=100k,queue=3s", "0s delay=20ms,rate=200k,queue=100ms",
        "0s delay=100ms,rate=300k,queue=2s", "0s delay=20ms,rate=1M,queue=1s",
        "0s delay=40ms,rate=400k,queue=1s,loss=0.05"};
    for (size_t i = 0; i < 4 * COUNT_OF(links); i++) {
        struct rig *rig = h264_rig(links[i / 4], i % 2 ? (i < 4 ? 1e6 : 10e6) : 4e6);
        rig->config.codec = i & 2 ? &traits_jpeg2000 : &traits_h264;
        rig_start(rig);
        assert_between(rig_run(rig, 1).first_picture_ns, 0, SECONDS(1));
        assert_between(rig_run(rig, 2).pictures, 15, 40);
        rig_free(rig);
    }
}

TEST(an_older_receiver_that_takes_over_gets_the_full_size)
{
    struct rig *rig = h264_rig("0s delay=20ms", 150e3);
    rig_start(rig);
    rig_run(rig, 1);
    assert_true(seen.shrink > 0);
    rig->world.enlarges = false;
    rig->stream = 0;
    assert_int_equal(world_start_receiver(&rig->world, 0, 0), 0);
    seen = (struct seen){0};
    assert_true(rig_run(rig, 3).pictures > 0);
    assert_int_equal(seen.changes, 0);
    rig_free(rig);
}

TEST(a_still_scene_keeps_its_size_and_preferring_detail_gives_up_frames)
{
    struct rig *rig = h264_rig("0s delay=20ms", 150e3);
    rig->camera = rig_still_camera;
    rig_start(rig);
    rig_run(rig, 5);
    assert_int_equal(seen.shrink, 0);
    rig_free(rig);

    rig = h264_rig("0s delay=20ms", 600e3);
    rig->config.tuning.prefers_detail = true;
    rig_start(rig);
    rig_run(rig, 1);
    assert_between(rig_run(rig, 3).pictures, 22, 26);
    assert_int_equal(seen.changes, 0);
    rig_free(rig);
}

/* Frames that stand alone are sharper when there are fewer, and a still scene loses nothing. */
TEST(jpeg2000_gives_up_frames_of_a_still_scene_and_none_of_a_moving_one)
{
    for (unsigned still = 0; still < 2; still++) {
        struct rig *rig = h264_rig("0s delay=20ms", 300e3);
        rig->config.codec = &traits_jpeg2000;
        rig->camera = still ? rig_still_camera : NULL;
        rig_start(rig);
        rig_run(rig, 1);
        assert_between(rig_run(rig, 3).pictures, still ? 22 : 58, still ? 26 : 62);
        rig_free(rig);
    }
}

TEST(pictures_that_are_sharp_already_are_not_thinned)
{
    struct rig *rig = rig_new("0s delay=20ms", 1);
    rig_set_size(rig, 96, 96);
    rig->camera = rig_still_camera;
    rig_start(rig);
    rig_run(rig, 1);
    assert_between(rig_run(rig, 3).pictures, 59, 61);
    rig_free(rig);
}

TEST(a_slow_host_scales_down_before_it_skips_frames)
{
    struct rig *rig = h264_rig("0s delay=20ms", 6e6);
    rig_start(rig);
    unsigned pictures = 0;
    for (unsigned step = 1; step <= 50; step++) {
        double share = video_shrunk_share(rig_sender(rig).shrink);
        sender_set_pace(rig->world.sender[0].core, SECONDS(0.08 * share * share));
        unsigned shown = rig_run(rig, step / 10.0).pictures;
        pictures += step > 20 ? shown : 0;
    }
    assert_between(seen.shrink, 4, 10);
    assert_between(pictures, 85, 92);
    rig_free(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_model_knows_what_scaling_loses),
        cmocka_unit_test(the_size_falls_within_a_second_of_a_collapse_and_returns_without_flapping),
        cmocka_unit_test(
            a_smaller_size_gives_a_better_picture_but_only_to_a_receiver_that_offers_it),
        cmocka_unit_test(the_first_picture_comes_within_a_second_on_a_link_far_under_the_ceiling),
        cmocka_unit_test(an_older_receiver_that_takes_over_gets_the_full_size),
        cmocka_unit_test(a_still_scene_keeps_its_size_and_preferring_detail_gives_up_frames),
        cmocka_unit_test(jpeg2000_gives_up_frames_of_a_still_scene_and_none_of_a_moving_one),
        cmocka_unit_test(pictures_that_are_sharp_already_are_not_thinned),
        cmocka_unit_test(a_slow_host_scales_down_before_it_skips_frames),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
