/* Frame numbers and times through stalls and drift. */
#include "common/base/util.h"
#include "sender/core/frame_clock.h"
#include "tests/support/test.h"

#include <stdlib.h>

#define PERIOD_NS (40 * NS_PER_MS)

struct played {
    unsigned sent;
    int64_t shift, late_ns, early_ns; /* at the end */
};

/* Picture i is ready at i x step_ns, and takes cost_ns to read; one stall comes at picture 50. */
static struct played play(bool live, int64_t step_ns, int64_t cost_ns, int64_t stall_ns)
{
    struct frame_clock clock = {.format = {.fps_num = 25, .fps_den = 1}, .live = live};
    struct played played = {0};
    int64_t now_ns = 0, capture_ns, last = -1;
    for (int64_t place = 0; place < 3000; place++) {
        uint64_t number;
        now_ns = MAX(now_ns + cost_ns, place * step_ns) + (place == 50 ? stall_ns : 0);
        if (!frame_clock_place(&clock, now_ns, place, &number, &capture_ns))
            continue;
        assert_true((int64_t)number > last);
        assert_true(now_ns - capture_ns <= 80 * NS_PER_MS);
        last = (int64_t)number;
        played = (struct played){played.sent + 1, last - place, now_ns - capture_ns,
                                 capture_ns - place * step_ns};
        now_ns = MAX(now_ns, capture_ns);
    }
    return played;
}

TEST(a_file_skips_through_a_stall_and_stays_aligned)
{
    struct played played = play(false, 0, NS_PER_MS, 5 * NS_PER_S);
    assert_int_equal(played.shift, 0);
    assert_between(played.sent, 3000 - 135, 3000 - 120);
}

TEST(a_file_that_decodes_too_slowly_still_plays)
{
    assert_between(play(false, 0, 2 * PERIOD_NS, 0).sent, 1400, 3000);
}

TEST(a_camera_with_a_fast_or_slow_clock_gathers_no_delay)
{
    for (int sign = -1; sign <= 1; sign += 2) {
        struct played played = play(true, PERIOD_NS + sign * PERIOD_NS / 500, 0, 0);
        assert_int_equal(played.sent, 3000);
        assert_between(llabs(played.late_ns), 0, 5 * NS_PER_MS);
        assert_between(llabs(played.early_ns), 0, 5 * NS_PER_MS);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_file_skips_through_a_stall_and_stays_aligned),
        cmocka_unit_test(a_file_that_decodes_too_slowly_still_plays),
        cmocka_unit_test(a_camera_with_a_fast_or_slow_clock_gathers_no_delay),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
