#include "common/fec/kernels.h"

#ifdef __x86_64__
#include <immintrin.h>

#define TARGET __attribute__((target("avx512f,avx512bw,gfni")))
typedef __m512i vector;

static inline TARGET vector product(const struct gf_tables *gf, uint8_t c, vector x)
{
    return _mm512_gf2p8affine_epi64_epi8(x, _mm512_set1_epi64((long long)gf->affine[c]), 0);
}

#include "common/fec/kernels_vector.h"
#endif

const struct rs_kernels *rs_kernels_gfni(void)
{
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("gfni"))
        return &vector_kernels;
#endif
    return NULL;
}
