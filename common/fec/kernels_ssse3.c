#include "common/fec/kernels.h"

#ifdef __x86_64__
#include <immintrin.h>

#define TARGET __attribute__((target("ssse3")))
typedef __m128i vector;

static inline TARGET vector product(const struct gf_tables *gf, uint8_t c, vector x)
{
    vector mask = _mm_set1_epi8(15);
    return _mm_shuffle_epi8(_mm_load_si128((const __m128i *)gf->nibble[c][0]), x & mask) ^
           _mm_shuffle_epi8(_mm_load_si128((const __m128i *)gf->nibble[c][1]),
                            _mm_srli_epi16(x, 4) & mask);
}

#include "common/fec/kernels_vector.h"
#endif

const struct rs_kernels *rs_kernels_ssse3(void)
{
#ifdef __x86_64__
    if (__builtin_cpu_supports("ssse3"))
        return &vector_kernels;
#endif
    return NULL;
}
