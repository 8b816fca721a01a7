#include "common/fec/kernels.h"

#ifdef __x86_64__
#include <immintrin.h>

#define TARGET __attribute__((target("avx2")))
typedef __m256i vector;

static inline TARGET vector product(const struct gf_tables *gf, uint8_t c, vector x)
{
    vector mask = _mm256_set1_epi8(15);
    vector low = _mm256_broadcastsi128_si256(_mm_load_si128((const __m128i *)gf->nibble[c][0]));
    vector high = _mm256_broadcastsi128_si256(_mm_load_si128((const __m128i *)gf->nibble[c][1]));
    return _mm256_shuffle_epi8(low, x & mask) ^
           _mm256_shuffle_epi8(high, _mm256_srli_epi16(x, 4) & mask);
}

#include "common/fec/kernels_vector.h"
#endif

const struct rs_kernels *rs_kernels_avx2(void)
{
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2"))
        return &vector_kernels;
#endif
    return NULL;
}
