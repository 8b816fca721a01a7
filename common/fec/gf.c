#include "common/fec/gf.h"

#include <string.h>

#define POLYNOMIAL 0x11d

static uint8_t product(const struct gf_tables *gf, unsigned a, unsigned b)
{
    return a && b ? gf->exp[gf->log[a] + gf->log[b]] : 0;
}

static void init_multipliers(struct gf_tables *gf, unsigned c)
{
    for (unsigned x = 0; x < 16; x++) {
        gf->nibble[c][0][x] = product(gf, c, x);
        gf->nibble[c][1][x] = product(gf, c, x << 4);
    }
    /* GF2P8AFFINEQB takes the row of output bit i from byte 7 - i. */
    for (unsigned in = 0; in < 8; in++)
        for (unsigned out = 0; out < 8; out++)
            gf->affine[c] |= (uint64_t)(product(gf, c, 1u << in) >> out & 1)
                             << (8 * (7 - out) + in);
}

void gf_init(struct gf_tables *gf)
{
    memset(gf, 0, sizeof *gf);
    for (unsigned i = 0, x = 1; i < GF_ORDER; i++) {
        gf->exp[i] = gf->exp[i + GF_ORDER] = gf->exp[i + 2 * GF_ORDER] = (uint8_t)x;
        gf->log[x] = (uint8_t)i;
        x = x << 1 ^ (x & 0x80 ? POLYNOMIAL : 0);
    }
    for (unsigned c = 0; c < 256; c++)
        init_multipliers(gf, c);
    for (unsigned a = 0; a < GF_ORDER; a++) {
        gf->cauchy[a] = gf->cauchy[a + GF_ORDER] = gf->exp[GF_ORDER - gf->log[1 ^ gf->exp[a]]];
        for (unsigned b = 0; b < GF_ORDER; b++) {
            gf->power[a][b] = gf->exp[a * b % GF_ORDER];
            gf->distance[a][b] = gf->log[gf->exp[254 - a] ^ gf->exp[254 - b]];
            gf->distance_sum[a + 1][b] = (gf->distance_sum[a][b] + gf->distance[a][b]) % GF_ORDER;
        }
    }
}
