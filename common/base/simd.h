/* Portable vectors. The compiler maps them to NEON or SSE2, and on x86-64 also builds an AVX2 copy
 * of each HOT function, chosen when the program loads. */
#pragma once

#include <stdint.h>
#include <string.h>

#if defined(__x86_64__) && !defined(__clang__) && !defined(__SANITIZE_THREAD__)
#define HOT __attribute__((target_clones("arch=x86-64-v3", "default")))
#else
#define HOT
#endif
#define INLINE static inline __attribute__((always_inline))

#define LANES 8
#define VECTOR(type, lanes)                                                                        \
    type __attribute__((vector_size((lanes) * sizeof(type)), aligned(1), may_alias))
typedef VECTOR(float, LANES) floats;
typedef VECTOR(int32_t, LANES) ints;
typedef VECTOR(uint16_t, LANES) words;
typedef VECTOR(uint8_t, 16) octets;

/* The vector at any address. */
#define AT(type, pointer) (*(type *)(void *)(pointer))
#define FROM(type, pointer) (*(const type *)(const void *)(pointer))
