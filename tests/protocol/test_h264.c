/* H.264: its units, the allocators of groups, and the cores in virtual time. */
#include "common/base/rng.h"
#include "common/codec/h26x/h264.h"
#include "common/codec/h26x/h265.h"
#include "common/codec/h26x/nal.h"
#include "common/codec/h26x/sets.h"
#include "sender/core/state.h"
#include "sender/link/repair_round.h"
#include "sender/protect/gop.h"
#include "tests/support/rig.h"
#include "tests/support/scene.h"
#include "tests/support/test.h"

#include <math.h>
#include <stdio.h>

#define BYTES(text) (const uint8_t *)(text), sizeof(text) - 1

TEST(a_key_frame_gets_the_latest_of_every_parameter_set_behind_its_delimiter)
{
    static struct parameter_sets sets;
    sets.syntax = codec_h264.syntax;
    static const char expected[] = "\0\0\1\x09\xf0"
                                   "\0\0\0\1\x67lvl\x80"
                                   "\0\0\0\1\x68\x81new"
                                   "\0\0\0\1\x68\x41two"
                                   "\0\0\1\x65idr";
    sets_learn(&sets, BYTES("\0\0\1\x68\x81old"
                            "\0\0\0\1\x67lvl\x80"
                            "\0\0\1\x68\x41two"));
    struct access_unit *unit = sets_make_unit(&sets,
                                              BYTES("\0\0\1\x68\x81new"
                                                    "\0\0\1\x01pic"),
                                              false);
    uint16_t chain = 7;
    unit_link(&sets, unit, &chain);
    assert_false(unit->disposable);
    free(unit);
    unit = sets_make_unit(&sets, BYTES("\0\0\1\x01pic"), false);
    unit_link(&sets, unit, &chain);
    assert_true(unit->disposable && unit->chain == 8 && chain == 8);
    free(unit);
    unit = sets_make_unit(&sets,
                          BYTES("\0\0\1\x09\xf0"
                                "\0\0\1\x65idr"),
                          true);
    assert_int_equal(unit->size, sizeof expected - 1);
    assert_memory_equal(unit->bytes, expected, unit->size);
    free(unit);
}

#define TWO_LAYERS                                                                                 \
    "\0\0\1\x42\1\x02"                                                                             \
    "profile\0\0\3\0\0L"                                                                           \
    "\xc0\1"                                                                                       \
    "profile____l"

TEST(an_h265_frame_is_disposable_only_in_the_top_temporal_layer)
{
    static const struct {
        uint8_t type, layer;
        bool disposable;
    } cases[] = {{0, 0, false}, {0, 1, true},  {1, 1, false}, {2, 1, true},
                 {8, 1, true},  {9, 1, false}, {20, 1, false}};
    static struct parameter_sets sets;
    sets.syntax = codec_h265.syntax;
    sets_learn(&sets, BYTES(TWO_LAYERS "\x80"));
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        uint8_t bytes[] = {0, 0, 1, cases[i].type << 1, cases[i].layer + 1, 0x80};
        struct access_unit *unit = sets_make_unit(&sets, bytes, sizeof bytes, false);
        unit_link(&sets, unit, &(uint16_t){0});
        assert_int_equal(unit->disposable, cases[i].disposable);
        free(unit);
    }
    sets_learn(&sets, BYTES(TWO_LAYERS "\x81" TWO_LAYERS "\x20"));
    assert_true(sets.count == 2 && sets.set[0].id == 0 && sets.set[1].id == 3);
}

TEST(x265_follows_a_changing_rate_without_key_frames)
{
    static const double aims[] = {1200, 250, 700};
    struct encoder_config config = {"", "", scene_format(160, 96, CHROMA_420, 8), .threads = 1};
    struct unit_encoder *encoder;
    assert_int_equal(codec_h265.unit_encoder_new(&codec_h265, &encoder, &config, NULL), 0);
    for (unsigned frame = 0, bytes = 0; frame < 40 * COUNT_OF(aims); frame++) {
        struct picture *picture = scene_picture(&config.format, SCENE_NATURAL, 1, frame);
        struct access_unit *unit;
        assert_int_equal(
            encoder->code(encoder, picture, aims[frame / 40], false, &unit, &(double){0}), 0);
        assert_int_equal(unit->key, !frame);
        bytes = frame % 40 < 20 ? 0 : bytes + (unsigned)unit->size;
        if (frame % 40 == 39)
            assert_between(bytes / 20.0, 0.9 * aims[frame / 40], 1.1 * aims[frame / 40]);
        picture_unref(picture);
        free(unit);
    }
    CODING_FREE(encoder);
}

static void random_group(struct gop *gop, unsigned count, struct uep_model *model, struct rng *rng)
{
    struct uep_channel channel = {.loss = 0.15 * rng_uniform(rng),
                                  .burst = 1 + 3 * rng_uniform(rng),
                                  .ser = rng_next(rng) % 2 ? 0.02 * rng_uniform(rng) : 0};
    model_set(model, &channel, &(struct uep_grid){1, 40, 3, 30, 1});
    *gop = (struct gop){.count = count, .unit_bytes = 120};
    gop->parity_bytes = gop->unit_bytes * (double)(count + rng_next(rng) % (10 * count));
    for (unsigned i = 0; i < count; i++)
        gop->frame[i] = (struct gop_frame){1500 + 3000 * rng_uniform(rng),
                                           (count - i) * (50 + 200 * rng_uniform(rng)),
                                           i && rng_next(rng) % 4 == 0, model};
}

/* Equation 15 as printed: the sum over every pattern of losses. */
static double damage_by_patterns(const struct gop *gop, const double *parity)
{
    double sum = 0, failure[4];
    for (unsigned i = 0; i < 4; i++)
        failure[i] = gop_failure(&gop->frame[i], parity[i]);
    for (unsigned pattern = 0; pattern < 16; pattern++) {
        double probability = 1, damage = 0;
        bool broken = false;
        for (unsigned i = 0; i < 4; i++) {
            bool lost = pattern >> i & 1;
            probability *= lost ? failure[i] : 1 - failure[i];
            damage += lost && !broken ? gop->frame[i].damage : 0;
            broken |= lost && !gop->frame[i].disposable;
        }
        sum += probability * damage;
    }
    return sum;
}

/* Each frame costs its damage if it is lost while the references before it are not. */
static double expected_damage(const struct gop *gop, const double *parity_bytes)
{
    double damage = 0, intact = 1;
    for (unsigned i = 0; i < gop->count; i++) {
        double failure = gop_failure(&gop->frame[i], parity_bytes[i]);
        damage += intact * failure * gop->frame[i].damage;
        intact *= gop->frame[i].disposable ? 1 : 1 - failure;
    }
    return damage;
}

TEST(osl_matches_exhaustive_search_on_groups_of_four)
{
    static struct uep_model model;
    static struct gop gop;
    struct rng rng = {1};
    for (unsigned trial = 0; trial < 60; trial++) {
        double osl[4], least = INFINITY;
        random_group(&gop, 4, &model, &rng);
        assert_int_equal(gop_allocate(&gop, UEP_OSL, osl), 0);
        unsigned left = (unsigned)lround((gop.parity_bytes - osl[0]) / gop.unit_bytes);
        for (unsigned a = 0; a <= left; a++)
            for (unsigned b = 0; b <= a && a + b <= left; b++)
                for (unsigned c = 0; c <= b && a + b + c <= left; c++)
                    least =
                        fmin(least, damage_by_patterns(&gop, (double[]){osl[0], a * gop.unit_bytes,
                                                                        b * gop.unit_bytes,
                                                                        c * gop.unit_bytes}));
        assert_between(damage_by_patterns(&gop, osl), least * (1 - 1e-9), least * (1 + 1e-9));
        assert_between(expected_damage(&gop, osl), least * (1 - 1e-9), least * (1 + 1e-9));
    }
}

TEST(every_allocator_keeps_its_budget_and_its_shape)
{
    static struct uep_model model;
    static struct gop gop;
    struct rng rng = {2};
    double damage[3] = {0};
    for (unsigned trial = 0; trial < 40; trial++) {
        random_group(&gop, 1 + trial, &model, &rng);
        for (enum uep_allocator allocator = UEP_OSL; allocator <= UEP_ELP; allocator++) {
            double parity[GOP_MAX_FRAMES], spent = 0;
            assert_int_equal(gop_allocate(&gop, allocator, parity), 0);
            assert_true(gop_failure(&gop.frame[0], parity[0]) <= GOP_KEY_FAILURE ||
                        parity[0] + gop.unit_bytes > gop.parity_bytes / 2);
            for (unsigned i = 0; i < gop.count; spent += parity[i++]) {
                double ratio = allocator == UEP_LDO && i > 1
                                   ? gop.frame[i].damage / gop.frame[i - 1].damage
                                   : 1;
                if (i > 1)
                    assert_between(parity[i],
                                   allocator == UEP_OSL ? 0 : parity[i - 1] * ratio - 1e-6,
                                   parity[i - 1] * ratio + 1e-6);
            }
            assert_between(spent / gop.parity_bytes, gop.count > 1 ? 0.25 : 0, 1 + 1e-9);
            damage[allocator - UEP_OSL] += log(expected_damage(&gop, parity) + 1);
        }
        double price = gop_price(&gop), spent = 0;
        for (unsigned i = 0; i < gop.count; i++)
            spent += gop_parity_at(&gop.frame[i], price);
        assert_between(spent / gop.parity_bytes, 0.85, 1);
    }
    /* The geometric mean of ELP's damage over OSL's. */
    assert_between(exp((damage[2] - damage[0]) / 40), 1.55, 1.8);
}

static struct rig *h264_rig(const char *schedule)
{
    struct rig *rig = rig_new(schedule, 3);
    rig->config.codec = &traits_h264;
    rig->config.tuning.bitrate_bps = 800e3;
    rig->config.tuning.key_interval_ns = SECONDS(600);
    rig->decode = true;
    rig_set_size(rig, 96, 64);
    return rig;
}

TEST(a_loss_beyond_repair_is_answered_with_one_key_frame)
{
    struct rig *rig = h264_rig("0s delay=80ms; 3s delay=80ms,loss=1; 3.15s delay=80ms");
    rig->config.tuning.repair = false;
    rig->checks_chain = true;
    rig_start(rig);
    rig_run(rig, 1);
    double clean_db = rig_psnr(rig_run(rig, 3));
    assert_int_equal(rig_sender(rig).key_frames, 1);
    assert_between(rig_run(rig, 3.9).empty, 9, 13);
    assert_int_equal(rig_sender(rig).key_frames, 2);
    rig_run(rig, 6);
    struct rig_window after = rig_run(rig, 8);
    assert_int_equal(rig_sender(rig).key_frames, 2);
    assert_int_equal(after.empty, 0);
    /* The sender goes on protecting against the outage for about eight seconds, at the picture's
     * cost. */
    assert_between(rig_psnr(after) - clean_db, -18, 3);
    rig_run(rig, 14);
    assert_between(rig_psnr(rig_run(rig, 16)) - clean_db, -1.5, 3);
    assert_int_equal(rig_sender(rig).key_frames, 2);
    rig_free(rig);
}

TEST(a_late_receiver_starts_at_a_key_frame_with_or_without_a_return_path)
{
    for (unsigned one_way = 0; one_way < 2; one_way++) {
        struct rig *rig = h264_rig(one_way ? "0s delay=10ms return none" : "0s delay=10ms");
        rig->config.tuning.key_interval_ns = 0;
        rig_start_sender(rig, 0, 1);
        rig_run(rig, 3.1);
        assert_int_equal(world_start_receiver(&rig->world, 0, 0), 0);
        assert_between(rig_run(rig, 5).first_picture_ns, SECONDS(3.1),
                       SECONDS(one_way ? 3.75 : 3.35));
        assert_between(rig_psnr(rig_run(rig, 6)), one_way ? 37.5 : 50, 100);
        rig_free(rig);
    }
}

TEST(every_allocator_trades_source_for_parity_under_the_ceiling)
{
    static const enum uep_allocator allocators[] = {UEP_AUTO, UEP_OSL, UEP_LDO, UEP_ELP};
    for (size_t i = 0; i < COUNT_OF(allocators); i++) {
        struct rig *rig = h264_rig("0s delay=200ms; 3s delay=200ms,loss=0.1,ser=0.01");
        rig->config.salvage = true;
        rig->config.tuning.policy.allocator = allocators[i];
        rig->config.tuning.latency = latency_fixed(SECONDS(0.3));
        rig->config.tuning.key_interval_ns = SECONDS(0.5);
        rig_start(rig);
        rig_run(rig, 3);
        double clean_rate = rig_sender(rig).outcome.code_rate;
        rig_run(rig, 6);
        struct rig_window lossy = rig_run(rig, 10);
        assert_between(rig_sender(rig).outcome.code_rate, 0.18, clean_rate - 0.05);
        assert_between(lossy.pictures, 115, 124);
        assert_between(8.0 * (double)lossy.bytes[FORWARD] / 4, 670e3, 800e3);
        rig_free(rig);
    }
}

TEST(repair_saves_a_frame_that_misses_its_time_and_no_key_frame_is_needed)
{
    struct rig *rig = h264_rig("0s delay=10ms; 3s delay=10ms,loss=1; 3.02s delay=10ms; 3.035s "
                               "delay=10ms,loss=1; 3.1s delay=10ms");
    rig->config.tuning.bitrate_bps = 3e6;
    rig->config.tuning.fixed_rate = true;
    rig_start(rig);
    rig_run(rig, 2);
    assert_int_equal(rig_run(rig, 4).empty, 0);
    assert_true(rig_sender(rig).repair_slices > 0);
    assert_int_equal(rig_sender(rig).key_frames, 1);
    rig_free(rig);
}

TEST(a_receiver_keeps_asking_for_as_long_as_its_screen_waits_for_a_repair)
{
    for (unsigned lost_ms = 40; lost_ms < 100; lost_ms += 17) {
        char schedule[200];
        snprintf(schedule, sizeof schedule,
                 "0s delay=10ms; 3s delay=10ms,loss=1 return loss=1; %ums delay=10ms return "
                 "loss=1; 3.25s delay=10ms",
                 3000 + lost_ms);
        struct rig *rig = h264_rig(schedule);
        rig->config.tuning.fixed_rate = true;
        rig->config.tuning.latency = (struct latency_range){SECONDS(0.4), SECONDS(0.4)};
        rig_start(rig);
        rig_run(rig, 2.8);
        double usual = (double)rig_run(rig, 3).bytes[RETURN] / 0.2;
        rig_run(rig, 3.18);
        assert_between((double)rig_run(rig, 3.25).bytes[RETURN] / 0.07, 5 * usual, 13 * usual);
        assert_int_equal(rig_run(rig, 4).empty, 0);
        assert_between((double)rig_run(rig, 5).bytes[RETURN], 0, 1.5 * usual);
        rig_free(rig);
    }
}

TEST(a_round_of_repair_spends_no_time_that_it_lacks_and_counts_on_none)
{
    struct rng rng = {1};
    for (unsigned i = 0; i < 100000; i++) {
        struct uep_channel channel = {.loss = 0.01 + 0.3 * rng_uniform(&rng),
                                      .burst = 1 + 9 * rng_uniform(&rng)};
        struct round_terms terms = {1 + rng_below(&rng, 40),
                                    rng_below(&rng, 20),
                                    true,
                                    1e6 + 9e6 * rng_uniform(&rng),
                                    SECONDS(0.4 * rng_uniform(&rng) - 0.1),
                                    SECONDS(0.1 * rng_uniform(&rng))};
        struct repair_round round = repair_round_plan(&terms, &channel);
        double fit = (double)terms.left_ns / terms.slice_ns;
        terms.left_ns = SECONDS(100);
        unsigned unhurried = repair_round_plan(&terms, &channel).slices;
        assert_true((unhurried + 0.5) * (1 - channel.loss) >= terms.missing);
        assert_between(round.slices, unhurried, MAX(unhurried, fit + 0.5));
        assert_true(round.last ||
                    fit - round.slices - (double)terms.round_ns / terms.slice_ns > channel.burst);
    }
}

TEST(a_timely_repair_is_no_failure_however_late_its_report_comes)
{
    for (unsigned silent_ms = 1; silent_ms < 100; silent_ms += 30) {
        char schedule[200];
        snprintf(schedule, sizeof schedule,
                 "0s delay=10ms; 3s delay=10ms,loss=1; 3.035s delay=10ms; "
                 "3.08s delay=10ms return loss=1; %ums delay=10ms",
                 3080 + silent_ms);
        struct rig *rig = h264_rig(schedule);
        rig->config.tuning.bitrate_bps = 3e6;
        rig->config.tuning.fixed_rate = true;
        rig_start(rig);
        rig_run(rig, 2);
        assert_int_equal(rig_run(rig, 3.5).empty, 0);
        const struct repair *repair = &rig->world.sender[0].core->repair;
        assert_true(repair->needed > 0);
        assert_between(repair->failed, 0, 0);
        rig_free(rig);
    }
}

TEST(reliance_on_repair_returns_after_a_bad_spell_without_new_losses)
{
    struct listener listener = {.round_trip_ns = SECONDS(0.02), .report.channel.loss = 0.1};
    int64_t send_ns = SECONDS(0.033), spare_ns = SECONDS(0.08);
    double fresh = repair_plan(&(struct repair){0}, &listener, send_ns, spare_ns);
    for (unsigned failed = 20; failed <= 140; failed += 40) {
        struct repair repair = {.needed = 140, .failed = failed};
        double reliance = repair_plan(&repair, &listener, send_ns, spare_ns);
        assert_between(reliance, 0, fresh - 0.05);
        for (unsigned frame = 0; frame < 60 * 30; frame++)
            reliance = repair_plan(&repair, &listener, send_ns, spare_ns);
        assert_between(reliance, fresh - 0.01, fresh);
    }
}

TEST(a_slow_encoder_costs_interleaved_frames_no_parity)
{
    for (int64_t encode_ms = 5; encode_ms <= 25; encode_ms += 10) {
        struct rig *rig = rig_new("0s delay=10ms,ber=1e-4", 3);
        rig->config.codec = &traits_h264;
        rig->config.salvage = true;
        rig->world.encode_ns = encode_ms * NS_PER_MS;
        rig_set_size(rig, 176, 144);
        for (unsigned i = 0; i < RIG_PICTURES; i++) {
            picture_unref(rig->picture[i]);
            rig->picture[i] = scene_picture(&rig->config.format, SCENE_NOISE, i, i);
        }
        rig_start(rig);
        rig_run(rig, 2);
        assert_between(rig_run(rig, 8).empty, 0, 1);
        rig_free(rig);
    }
}

static unsigned seen_speed_up;

static struct picture *still_picture(struct rig *rig, uint64_t number)
{
    (void)number;
    return picture_ref(rig->picture[0]);
}

static void see_speed_up(void *context, const struct protected_frame *frame)
{
    (void)context;
    seen_speed_up = frame->order.speed_up;
}

static double least_code_rate;

static struct picture *cut_each_second(struct rig *rig, uint64_t number)
{
    return scene_picture(&rig->config.format, SCENE_NATURAL, number / 30 + 1,
                         (unsigned)number % 30);
}

static void see_code_rate(void *context, const struct protected_frame *frame)
{
    (void)context;
    if (frame->order.number > 100 && frame->shape.slices > 3)
        least_code_rate = MIN(least_code_rate, frame->outcome.code_rate);
}

TEST(a_scene_cut_on_a_clean_link_with_repair_gets_little_parity)
{
    for (unsigned mbps = 1; mbps <= 4; mbps *= 2) {
        struct rig *rig = rig_new("0s delay=10ms", mbps);
        rig->config.codec = &traits_h264;
        rig->config.tuning.bitrate_bps = 1e6 * mbps;
        rig->world.hooks.coded = see_code_rate;
        rig->camera = cut_each_second;
        rig_set_size(rig, 176, 144);
        least_code_rate = INFINITY;
        rig_start(rig);
        rig_run(rig, 7);
        assert_between(least_code_rate, 0.8, 1);
        rig_free(rig);
    }
}

TEST(a_busy_host_speeds_up_its_encoder_and_slows_it_again_when_it_has_room)
{
    struct rig *rig = rig_new("0s delay=10ms", 1);
    rig->config.codec = &traits_h264;
    rig->world.hooks.coded = see_speed_up;
    rig->camera = still_picture;
    rig_start(rig);
    static const struct {
        int pace_ms;
        unsigned speed_up;
    } steps[] = {{22, 0}, {27, 3}, {13, 3}, {10, 0}};
    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        sender_set_pace(rig->world.sender[0].core, steps[i].pace_ms * NS_PER_MS);
        assert_int_equal(rig_run(rig, 3.0 * (double)(i + 1)).empty, 0);
        assert_int_equal(seen_speed_up, steps[i].speed_up);
    }
    assert_between(rig_sender(rig).key_frames, 7, 9);
    rig_free(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_key_frame_gets_the_latest_of_every_parameter_set_behind_its_delimiter),
        cmocka_unit_test(an_h265_frame_is_disposable_only_in_the_top_temporal_layer),
        cmocka_unit_test(x265_follows_a_changing_rate_without_key_frames),
        cmocka_unit_test(osl_matches_exhaustive_search_on_groups_of_four),
        cmocka_unit_test(every_allocator_keeps_its_budget_and_its_shape),
        cmocka_unit_test(a_loss_beyond_repair_is_answered_with_one_key_frame),
        cmocka_unit_test(a_late_receiver_starts_at_a_key_frame_with_or_without_a_return_path),
        cmocka_unit_test(every_allocator_trades_source_for_parity_under_the_ceiling),
        cmocka_unit_test(repair_saves_a_frame_that_misses_its_time_and_no_key_frame_is_needed),
        cmocka_unit_test(a_receiver_keeps_asking_for_as_long_as_its_screen_waits_for_a_repair),
        cmocka_unit_test(a_round_of_repair_spends_no_time_that_it_lacks_and_counts_on_none),
        cmocka_unit_test(a_timely_repair_is_no_failure_however_late_its_report_comes),
        cmocka_unit_test(reliance_on_repair_returns_after_a_bad_spell_without_new_losses),
        cmocka_unit_test(a_slow_encoder_costs_interleaved_frames_no_parity),
        cmocka_unit_test(a_scene_cut_on_a_clean_link_with_repair_gets_little_parity),
        cmocka_unit_test(a_busy_host_speeds_up_its_encoder_and_slows_it_again_when_it_has_room),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
