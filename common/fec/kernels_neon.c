#include "common/fec/kernels.h"

#ifdef __aarch64__
#include <arm_neon.h>

#define TARGET
typedef uint8x16_t vector;

static inline TARGET vector product(const struct gf_tables *gf, uint8_t c, vector x)
{
    return vqtbl1q_u8(vld1q_u8(gf->nibble[c][0]), x & vdupq_n_u8(15)) ^
           vqtbl1q_u8(vld1q_u8(gf->nibble[c][1]), vshrq_n_u8(x, 4));
}

#include "common/fec/kernels_vector.h"
#endif

const struct rs_kernels *rs_kernels_neon(void)
{
#ifdef __aarch64__
    return &vector_kernels;
#else
    return NULL;
#endif
}
