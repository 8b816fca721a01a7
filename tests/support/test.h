/* What every unit test includes: cmocka, after the headers that it needs. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#define assert_between(value, low, high)                                                           \
    do {                                                                                           \
        double between_ = (double)(value);                                                         \
        if (!(between_ >= (double)(low) && between_ <= (double)(high)))                            \
            fail_msg("%s is %g, outside %g to %g", #value, between_, (double)(low),                \
                     (double)(high));                                                              \
    } while (0)

#ifdef __clang_analyzer__
/* cmocka's assertions leave by longjmp, which the analyser cannot see. */
#include <stdlib.h>
#undef assert_non_null
#undef assert_true
#undef assert_int_equal
#define assert_non_null(pointer) ((pointer) ? (void)0 : abort())
#define assert_true(condition) ((condition) ? (void)0 : abort())
#define assert_int_equal(a, b) ((intmax_t)(a) == (intmax_t)(b) ? (void)0 : abort())
#endif

/* A test that takes no state. */
#define TEST(name) static void name(__attribute__((unused)) void **state)
