/* GF(256) with the polynomial 0x11d, and the constant matrices of the codes.
 *
 * Row i of a codeword is a polynomial of degree under k evaluated at x_i = alpha^(254 - i), which
 * is the cyclic code with roots alpha^1 to alpha^(255 - k). */
#pragma once

#include <stdalign.h>
#include <stdint.h>

#define GF_ORDER 255

struct gf_tables {
    alignas(64) uint8_t nibble[256][2][16]; /* c times each low, and each high, half of a byte */
    uint64_t affine[256];                   /* multiplication by c as an 8 x 8 bit matrix */
    uint8_t log[256], exp[3 * GF_ORDER];
    uint8_t power[GF_ORDER][256];            /* alpha^(a b) */
    uint8_t cauchy[2 * GF_ORDER];            /* 1 / (1 + alpha^d) */
    uint8_t distance[GF_ORDER][256];         /* log(x_i + x_j); 0 where i = j */
    uint8_t distance_sum[GF_ORDER + 1][256]; /* [k][i]: the sum of those over j < k, modulo 255 */
};

void gf_init(struct gf_tables *gf);

static inline uint8_t gf_multiply(const struct gf_tables *gf, uint8_t c, uint8_t x)
{
    return gf->nibble[c][0][x & 15] ^ gf->nibble[c][1][x >> 4];
}
