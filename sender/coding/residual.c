/* A Haar transform of squares of 16 samples stands in for the wavelet. Its coefficients are costed
 * as the encoder's are, so fine detail counts on a wide link, and hardly at all on a narrow one. */
#include "sender/coding/residual.h"

#include "common/predict/coefficient_cost.h"

/* Replaces each pair of lanes that lie `apart` by their sum and their difference. */
#define BUTTERFLY(line, apart)                                                                     \
    ((((line) ^ ((lane_index & (apart)) != 0)) - ((lane_index & (apart)) != 0)) +                  \
     __builtin_shufflevector(line, line, 0 ^ (apart), 1 ^ (apart), 2 ^ (apart), 3 ^ (apart),       \
                             4 ^ (apart), 5 ^ (apart), 6 ^ (apart), 7 ^ (apart), 8 ^ (apart),      \
                             9 ^ (apart), 10 ^ (apart), 11 ^ (apart), 12 ^ (apart), 13 ^ (apart),  \
                             14 ^ (apart), 15 ^ (apart)))

static const signed_line lane_index = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};

/* Each 32-bit lane holds two of the line's coefficients. */
INLINE void add_costs(floats *sum, const signed_line *line, float weight)
{
    typedef VECTOR(uint32_t, LANES) naturals;
    const ints pairs = (ints)*line;
    floats odd = __builtin_convertvector(pairs >> 16, floats);
    floats even = __builtin_convertvector((ints)((naturals)pairs << 16) >> 16, floats);
    coefficient_costs_add(sum, &odd, weight);
    coefficient_costs_add(sum, &even, weight);
}

/* One level halves the number of lines. Halving the sums keeps the transform orthonormal. */
#define LEVEL(apart)                                                                               \
    for (unsigned y = 0; y < STRIP_WIDTH / 2 / (apart); y++) {                                     \
        signed_line low = line[2 * y] + line[2 * y + 1], high = line[2 * y] - line[2 * y + 1];     \
        line[y] = BUTTERFLY(low, apart) >> 1;                                                      \
        high = BUTTERFLY(high, apart) >> 1;                                                        \
        add_costs(&sum, &high, weight);                                                            \
    }

HOT static double sum_costs(const struct strip *own, const struct strip *prediction, unsigned lines,
                            float weight)
{
    floats sum = {0};
    for (unsigned top = 0; top < lines; top += STRIP_WIDTH) {
        signed_line line[STRIP_WIDTH];
        for (unsigned y = 0; y < STRIP_WIDTH; y++) {
            unsigned from = MIN(top + y, lines - 1);
            line[y] = (signed_line)(own->line[from] - prediction->line[from]);
        }
        LEVEL(1)
        LEVEL(2)
        LEVEL(4)
        LEVEL(8)
        line[0][0] = 0;
        add_costs(&sum, &line[0], weight);
    }
    return coefficient_costs_total(&sum);
}

double residual_bits(const struct strip *own, const struct strip *prediction, unsigned lines,
                     double error_per_bit)
{
    /* Strips are on the scale of 10-bit samples, whose squares are 16 times as large. */
    return sum_costs(own, prediction, lines, (float)(1 / (16 * error_per_bit)));
}
