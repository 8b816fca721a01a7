/* Prediction's parts: regions, compensation, the search, exact decoding and coding again. */
#include "common/codec/jpeg2000/ebcot/builtin.h"
#include "common/codec/jpeg2000/exact.h"
#include "common/codec/jpeg2000/jpeg2000.h"
#include "common/codec/jpeg2000/openjpeg.h"
#include "common/codec/jpeg2000/syntax/codestream.h"
#include "common/predict/compensate.h"
#include "receiver/daemon/recode.h"
#include "sender/coding/motion.h"

#include "common/base/rng.h"
#include "common/base/util.h"
#include "common/picture/quality.h"
#include "tests/support/scene.h"
#include "tests/support/test.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define PIECES 3

static struct video_format any_format(struct rng *rng)
{
    unsigned width = 4 + rng_below(rng, 200), height = 4 + rng_below(rng, 150);
    enum chroma chroma = rng_below(rng, 4);
    return scene_format(width, height, chroma, rng_below(rng, 2) ? 8 : 10);
}

static struct regions *any_regions(const struct video_format *format, struct rng *rng, int reach,
                                   bool fresh)
{
    struct regions *regions = regions_new(format, 16u << rng_below(rng, 2));
    assert_non_null(regions);
    for (unsigned i = 0; i < regions->across * regions->down; i++) {
        struct region *region = &regions->region[i];
        unsigned choice = rng_below(rng, 4);
        *region = regions_guess(regions, i);
        if (choice == 0 && fresh) {
            region->fresh = true;
        } else if (choice == 1) {
            region->fresh = false;
            region->x = (int16_t)((int)rng_below(rng, 2 * reach + 1) - reach);
            region->y = (int16_t)((int)rng_below(rng, 2 * reach + 1) - reach);
        }
    }
    return regions;
}

TEST(regions_come_back_as_written_and_cut_ones_are_refused)
{
    struct rng rng = {1};
    for (unsigned round = 0; round < 200; round++) {
        struct video_format format = any_format(&rng);
        struct regions *regions =
                           any_regions(&format, &rng, round % 2 ? 6 : REGION_MAX_SHIFT, true),
                       *read;
        uint8_t bytes[2000];
        size_t size = regions_write(regions, bytes, sizeof bytes);
        assert_int_equal(regions_read(&read, &format, bytes, size), 0);
        assert_int_equal(read->side, regions->side);
        for (unsigned i = 0; i < regions->across * regions->down; i++)
            assert_true(region_equal(read->region[i], regions->region[i]));
        free(read);
        assert_int_equal(regions_read(&read, &format, bytes, size - 1), -EBADMSG);
        assert_int_equal(regions_write(regions, bytes, size - 1), 0);
        free(regions);
    }
}

/* Cubic convolution in floating point, from its formula. */
static double sample_between(const struct picture *picture, unsigned plane, double x, double y)
{
    const struct video_format *format = &picture->format;
    double sum = 0, weight[2][4];
    for (int i = 0; i < 8; i++) {
        double at = i / 4 ? y : x, d = fabs(at - (floor(at) - 1 + i % 4));
        weight[i / 4][i % 4] =
            d <= 1 ? (1.25 * d - 2.25) * d * d + 1 : -0.75 * (((d - 5) * d + 8) * d - 4);
    }
    for (int j = 0; j < 4; j++)
        for (int i = 0; i < 4; i++)
            sum += weight[0][i] * weight[1][j] *
                   picture_sample(
                       picture, plane,
                       (unsigned)CLAMP(floor(x) - 1 + i, 0, video_plane_width(format, plane) - 1),
                       (unsigned)CLAMP(floor(y) - 1 + j, 0, video_plane_height(format, plane) - 1));
    return CLAMP(sum, 0, (1 << format->depth) - 1);
}

static double predicted_sample(const struct picture *reference, const struct regions *regions,
                               unsigned plane, unsigned x, unsigned y)
{
    double wide = plane && reference->format.chroma != CHROMA_444 ? 2 : 1;
    double high = plane && reference->format.chroma == CHROMA_420 ? 2 : 1;
    double u = (x + 0.5) * wide / regions->side - 0.5, v = (y + 0.5) * high / regions->side - 0.5,
           sum = 0;
    for (int j = 0; j < 2; j++) {
        for (int i = 0; i < 2; i++) {
            double column = floor(u) + i, row = floor(v) + j;
            const struct region *region =
                &regions->region[(unsigned)CLAMP(row, 0, regions->down - 1) * regions->across +
                                 (unsigned)CLAMP(column, 0, regions->across - 1)];
            sum += (1 - fabs(u - column)) * (1 - fabs(v - row)) *
                   sample_between(reference, plane, x + region->x / (4 * wide),
                                  y + region->y / (4 * high));
        }
    }
    return sum;
}

TEST(compensation_agrees_with_its_formula_inside_and_beyond_the_edges)
{
    struct rng rng = {2};
    for (unsigned round = 0; round < 40; round++) {
        struct video_format format = any_format(&rng);
        struct picture *reference = scene_picture(&format, SCENE_NATURAL, round, 0),
                       *out = picture_new(&format);
        struct regions *regions = any_regions(&format, &rng, round % 2 ? 30 : 900, false);
        compensate(reference, regions, out);
        for (unsigned trial = 0; trial < 1500; trial++) {
            unsigned plane = rng_below(&rng, video_planes(&format));
            unsigned x = rng_below(&rng, video_plane_width(&format, plane));
            unsigned y = rng_below(&rng, video_plane_height(&format, plane));
            double error = picture_sample(out, plane, x, y) -
                           predicted_sample(reference, regions, plane, x, y);
            assert_between(ldexp(error, 8 - (int)format.depth), -6, 6);
        }
        memset(regions->region, 0, sizeof *regions->region * regions->across * regions->down);
        compensate(reference, regions, out);
        assert_true(scene_mse(reference, out) == 0);
        picture_unref(reference);
        picture_unref(out);
        free(regions);
    }
}

TEST(the_search_finds_a_pan_and_gives_up_on_what_is_new)
{
    struct video_format format = scene_format(256, 192, CHROMA_420, 8);
    struct picture *reference = scene_picture(&format, SCENE_NATURAL, 3, 0);
    struct regions *earlier = regions_new(&format, 16), *regions = regions_new(&format, 16);
    for (unsigned frame = 0; frame <= 6; frame++) {
        struct picture *picture =
            scene_picture(&format, frame < 6 ? SCENE_NATURAL : SCENE_FLAT, 3, frame);
        struct region right = {(int16_t)(12 * frame), (int16_t)(4 * frame), frame == 6};
        unsigned found = 0;
        motion_find(&(struct motion_search){picture, reference, earlier, 1, 2, 1, 24}, regions);
        for (unsigned i = 0; i < regions->across * regions->down; i++)
            found += region_equal(regions->region[i], right);
        assert_between(found, 0.88 * regions->across * regions->down, INFINITY);
        picture_unref(picture);
    }
    picture_unref(reference);
    free(earlier);
    free(regions);
}

/* Codes a picture into pieces of about `bytes` in all, and rebuilds the frame from them. */
static struct coded_frame code_frame(struct layer_encoder *encoder, const struct picture *picture,
                                     size_t bytes)
{
    static struct curve curve;
    struct coded_frame frame = {&codec_jpeg2000, picture->format, .key = true};
    struct payload pieces[PIECES];
    for (unsigned i = 0; i < PIECES; i++)
        pieces[i] = (struct payload){malloc(bytes / PIECES + 30), (uint32_t)bytes / PIECES + 30};
    assert_int_equal(encoder->code(encoder, picture, bytes + 90, &curve), 0);
    encoder->fill(encoder, pieces, PIECES, NULL);
    assert_int_equal(j2k_rebuild(&encoder->header, pieces, PIECES, &frame.bytes, &frame.size), 0);
    for (unsigned i = 0; i < PIECES; i++)
        free(pieces[i].bytes);
    return frame;
}

/* A narrow link leaves only a soft reference. It lacks the detail, but its outlines are right. */
TEST(a_soft_reference_is_used_however_coarsely_it_was_coded)
{
    struct video_format format = scene_format(256, 192, CHROMA_420, 8);
    struct regions *earlier = regions_new(&format, 16), *regions = regions_new(&format, 16);
    struct picture *picture = scene_picture(&format, SCENE_NATURAL, 3, 0);
    struct picture *reference = picture_new(&format);
    for (size_t bytes = 200; bytes <= 6400; bytes *= 2) {
        struct layer_encoder *encoder = j2k_builtin_new(&format, 1);
        struct coded_frame frame = code_frame(encoder, picture, bytes);
        picture_fill_grey(reference);
        encoder->reconstruct(encoder, reference);
        memset(earlier->region, 0, sizeof *earlier->region * earlier->across * earlier->down);
        motion_find(&(struct motion_search){picture, reference, earlier, 1,
                                            sqrt(picture_mse(picture, reference, 0)), 1,
                                            encoder->error_per_bit},
                    regions);
        unsigned fresh = 0;
        for (unsigned i = 0; i < regions->across * regions->down; i++)
            fresh += regions->region[i].fresh;
        assert_between(fresh, 0, 0.05 * regions->across * regions->down);
        coded_frame_clear(&frame);
        CODING_FREE(encoder);
    }
    picture_unref(picture);
    picture_unref(reference);
    free(earlier);
    free(regions);
}

/* A chain of pictures, each predicted by the one before. */
static void run_chain(const struct video_format *format, struct rng *rng, unsigned *predicted)
{
    struct layer_encoder *encoder = j2k_builtin_new(format, 1 + rng_below(rng, 2));
    struct picture *ours = picture_new(format), *theirs = picture_new(format);
    enum scene scene = rng_below(rng, 3) ? SCENE_NATURAL : rng_below(rng, SCENE_COUNT);
    for (unsigned i = 0; i < 6; i++) {
        struct picture *picture = scene_picture(format, scene, 1 + i / 4, i / 2);
        encoder->prediction = i ? ours : NULL;
        struct coded_frame frame = code_frame(
            encoder, picture, (size_t)format->width * format->height >> rng_below(rng, 7));
        if (!encoder->prediction) {
            picture_fill_grey(ours);
            picture_fill_grey(theirs);
        }
        *predicted += encoder->prediction != NULL;
        encoder->reconstruct(encoder, ours);
        assert_int_equal(j2k_add_exactly(frame.bytes, frame.size, 0, theirs), 0);
        assert_true(scene_mse(ours, theirs) == 0);
        coded_frame_clear(&frame);
        picture_unref(picture);
    }
    picture_unref(ours);
    picture_unref(theirs);
    CODING_FREE(encoder);
}

TEST(encoder_and_decoder_make_the_same_samples_in_any_format_at_any_cut)
{
    struct rng rng = {4};
    unsigned predicted = 0;
    for (unsigned round = 0; round < 80; round++) {
        struct video_format format = any_format(&rng);
        run_chain(&format, &rng, &predicted);
    }
    assert_between(predicted, 220, 280);
}

TEST(exact_decoding_is_as_good_as_openjpegs_own_and_each_reduction_is_softer)
{
    struct rng rng = {5};
    for (unsigned round = 0; round < 24; round++) {
        struct video_format format = any_format(&rng);
        format.width += 64;
        format.height += 64;
        struct layer_encoder *encoder =
            (round % 2 ? j2k_builtin_new : j2k_openjpeg_new)(&format, 1);
        struct picture *picture = scene_picture(&format, SCENE_NATURAL, round, 0);
        struct coded_frame frame = code_frame(encoder, picture, format.width * format.height / 3);
        struct picture *plain = codec_decode_alone(&frame);
        double mse = scene_mse(plain, picture);
        uint8_t regions[8];
        frame.prediction.kept = true;
        if (round % 4 > 1) {
            picture_fill_grey(frame.reference = picture_new(&format));
            struct regions *unmoved = regions_new(&format, 16);
            frame.prediction.regions = regions;
            frame.prediction.regions_size = regions_write(unmoved, regions, sizeof regions);
            free(unmoved);
        }
        for (unsigned reduction = 0; reduction <= 3; reduction++) {
            struct picture *exact = codec_decode_progressive(&frame, reduction);
            assert_non_null(exact);
            assert_between(scene_mse(exact, picture), (reduction ? 1 : 0.9) * mse,
                           reduction ? 200 : 1.08 * mse);
            mse = scene_mse(exact, picture);
            picture_unref(exact);
        }
        picture_unref(plain);
        picture_unref(picture);
        coded_frame_clear(&frame);
        CODING_FREE(encoder);
    }
}

TEST(a_flat_grey_picture_has_a_packet)
{
    struct video_format format = scene_format(64, 48, CHROMA_420, 8);
    struct layer_encoder *encoder = j2k_builtin_new(&format, 1);
    struct picture *grey = picture_new(&format);
    picture_fill_grey(grey);
    struct coded_frame frame = code_frame(encoder, grey, 500);
    struct picture *decoded = codec_decode_alone(&frame);
    assert_true(decoded && scene_mse(decoded, grey) == 0);
    picture_unref(decoded);
    picture_unref(grey);
    coded_frame_clear(&frame);
    CODING_FREE(encoder);
}

TEST(a_picture_coded_again_loses_under_half_a_decibel_at_any_quality)
{
    struct rng rng = {6};
    struct recoder recoder = {.threads = 1};
    for (unsigned round = 0; round < 30; round++) {
        struct video_format format = any_format(&rng);
        format.width += 32;
        format.height += 32;
        struct layer_encoder *encoder = j2k_builtin_new(&format, 1);
        struct picture *source = scene_picture(&format, SCENE_NATURAL, round, 0);
        struct coded_frame frame =
            code_frame(encoder, source, format.width * format.height >> round % 6);
        struct picture *shown = codec_decode_alone(&frame);
        frame.prediction.luma_mse = picture_mse(source, shown, 0);
        double most = frame.prediction.luma_mse * pow(10, 0.05);
        assert_int_equal(recoder_run(&recoder, shown, &frame), 0);
        struct picture *recorded = codec_decode_alone(&frame);
        assert_between(picture_mse(source, recorded, 0), 0, most);
        picture_unref(recorded);
        picture_unref(shown);
        picture_unref(source);
        coded_frame_clear(&frame);
        CODING_FREE(encoder);
    }
    recoder_clear(&recoder);
}

TEST(a_head_is_refused_if_cut_or_wild_and_by_a_receiver_that_knows_none)
{
    struct video_format format = scene_format(1920, 1080, CHROMA_420, 8);
    struct layer_encoder *encoder = j2k_builtin_new(&format, 1);
    struct prediction head = {true, 3, 500, 12.5, (const uint8_t *)"abc", 3}, read;
    uint8_t bytes[64] = {0}, *out;
    struct payload piece = {bytes, sizeof bytes};
    prediction_head_write(&head, bytes);
    assert_int_equal(j2k_rebuild(&encoder->header, &piece, 1, &out, &(size_t){0}), -EBADMSG);
    assert_int_equal(prediction_head_read(&read, &piece, &format), 0);
    assert_true(read.kept && read.slot == 3 && read.age == 500 && !memcmp(read.regions, "abc", 3));
    assert_between(read.luma_mse, 11.7, 12.5);
    assert_ptr_equal(piece.bytes, bytes + prediction_head_bytes(&head));

    for (uint32_t size = 3; size < prediction_head_bytes(&head); size++)
        assert_int_equal(prediction_head_read(&read, &(struct payload){bytes, size}, &format),
                         -EBADMSG);
    head.slot = prediction_slots(&format);
    prediction_head_write(&head, bytes);
    assert_int_equal(prediction_head_read(&read, &(struct payload){bytes, sizeof bytes}, &format),
                     -EBADMSG);
    CODING_FREE(encoder);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(regions_come_back_as_written_and_cut_ones_are_refused),
        cmocka_unit_test(compensation_agrees_with_its_formula_inside_and_beyond_the_edges),
        cmocka_unit_test(the_search_finds_a_pan_and_gives_up_on_what_is_new),
        cmocka_unit_test(a_soft_reference_is_used_however_coarsely_it_was_coded),
        cmocka_unit_test(encoder_and_decoder_make_the_same_samples_in_any_format_at_any_cut),
        cmocka_unit_test(exact_decoding_is_as_good_as_openjpegs_own_and_each_reduction_is_softer),
        cmocka_unit_test(a_flat_grey_picture_has_a_packet),
        cmocka_unit_test(a_picture_coded_again_loses_under_half_a_decibel_at_any_quality),
        cmocka_unit_test(a_head_is_refused_if_cut_or_wild_and_by_a_receiver_that_knows_none),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
