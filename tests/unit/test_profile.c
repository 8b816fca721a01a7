/* The equations of Baruffa and Frescura, against their definitions and the paper's figures. */
#include "common/base/util.h"
#include "common/uep/profile.h"
#include "tests/support/test.h"

#include <math.h>
#include <stdlib.h>

#define PIECES 12

static const double distortion[PIECES] = {900, 300, 170, 110, 80, 60, 44, 33, 26, 20, 16, 13};

/* To first order, with h = exp(-s n), what the paper's objective loses to failures. */
static double objective(const double *length, double s)
{
    double sum = 0, failure = 0;
    for (unsigned i = 0; i < PIECES; i++) {
        failure += exp(-s * length[i]);
        sum += distortion[i] * failure;
    }
    return sum;
}

TEST(the_closed_form_keeps_the_budget_and_no_transfer_improves_it)
{
    double term[PIECES], sum = 0, s = 0.0127;
    profile_closed_form(distortion, PIECES, s, term);
    double best = objective(term, s);
    for (unsigned i = 0; i < PIECES; i++) {
        sum += term[i];
        for (unsigned j = 0; j < PIECES; j++) {
            term[i] += 2, term[j] -= 2;
            assert_true(i == j || objective(term, s) > best);
            term[i] -= 2, term[j] += 2;
        }
    }
    assert_between(sum, -1e-9, 1e-9);
    assert_between(profile_min_mean(term, PIECES, 1024) + term[PIECES - 1], 1024 - 1e-9,
                   1024 + 1e-9);
}

TEST(the_linear_form_has_the_slope_of_the_closed_form_on_an_ideal_source)
{
    double ideal[100], closed[100], linear[100], step_bpp = 0.1;
    for (unsigned i = 0; i < 100; i++)
        ideal[i] = 1000 * pow(2, -2 * step_bpp * i);
    profile_closed_form(ideal, 100, 0.02, closed);
    profile_linear(step_bpp, 100, 0.02, linear);
    for (unsigned i = 0; i < 40; i++)
        assert_between((closed[i] - closed[i + 1]) / (linear[i] - linear[i + 1]), 0.999, 1.001);
    assert_between(linear[0] + linear[99], -1e-9, 1e-9);
}

TEST(the_mix_of_two_codes_holds_the_piece_and_meets_its_length)
{
    for (unsigned bytes = 512; bytes <= 1600; bytes += 544) {
        for (unsigned length = bytes * 34 / 32; length <= bytes * 80 / 32; length += 7) {
            struct plan plan = {
                1, 1, {profile_paper_piece(uep_short_codes(UEP_CODES_PAPER), bytes, length)}};
            const struct run *run = plan.piece[0].run;
            assert_int_equal(plan_piece_bytes(&plan, 0), bytes);
            assert_between(plan_coded_bytes(&plan, 0), length - 1, length + 1);
            assert_true(run[0].k == 32 && run[0].n % 2 == 0 &&
                        (!run[1].width || run[1].n == run[0].n + 2));
        }
    }
}

/* The table is a fit to simulations over an unstated range, so it is only a cross-check. */
TEST(s_is_near_table_3_and_falls_with_loss_as_with_errors)
{
    static const struct {
        double ser, bytes, s;
    } table[] = {
        {1e-2, 512, 0.0801}, {3e-2, 1024, 0.0248}, {5e-2, 1600, 0.0127}, {1e-1, 512, 0.0174}};
    struct uep_model *model = malloc(sizeof *model);
    assert_non_null(model);
    for (size_t i = 0; i < COUNT_OF(table); i++) {
        model_set(model, &(struct uep_channel){.ser = table[i].ser},
                  &(struct uep_grid){1, 255, 1, 100, 1});
        assert_between(profile_decay(model, UEP_CODES_PAPER, table[i].bytes) / table[i].s, 0.67,
                       1.5);
    }
    double before = INFINITY;
    for (unsigned percent = 1; percent < 40; percent *= 2) {
        model_set(model, &(struct uep_channel){.loss = percent / 100.0},
                  &(struct uep_grid){1, 80, 1, 380, 1});
        double s = profile_decay(model, UEP_CODES_LONG, 2000);
        assert_between(s, 1e-5, before);
        before = s;
    }
    free(model);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_closed_form_keeps_the_budget_and_no_transfer_improves_it),
        cmocka_unit_test(the_linear_form_has_the_slope_of_the_closed_form_on_an_ideal_source),
        cmocka_unit_test(the_mix_of_two_codes_holds_the_piece_and_meets_its_length),
        cmocka_unit_test(s_is_near_table_3_and_falls_with_loss_as_with_errors),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
