#include "common/codec/jpeg2000/ebcot/wavelet.h"

#include "common/base/util.h"
#include "common/codec/jpeg2000/ebcot/simd.h"

#include <math.h>

#define K 1.230174104914001
#define HALF_ROOM (WAVELET_MAX_WIDTH / 2 + 3 * LANES)
#define NORM_SAMPLES 1024

/* Predict, update, predict, update (table F.4). */
static const float lifting[4] = {-1.586134342059924f, -0.052980118572961f, 0.882911075530934f,
                                 0.443506852043971f};

size_t wavelet_stride(unsigned width)
{
    return 2 * ((size_t)DIV_CEIL((width + 1) / 2, LANES) * LANES + LANES);
}

INLINE float sample_at(const void *row, unsigned x, enum wavelet_input kind)
{
    return kind == WAVELET_BYTES   ? (float)((const uint8_t *)row)[x] - 128
           : kind == WAVELET_WORDS ? (float)MIN(((const uint16_t *)row)[x], 1023) - 512
                                   : ((const float *)row)[x];
}

INLINE void split_row(const void *row, unsigned width, enum wavelet_input kind, float *even,
                      float *odd)
{
    size_t i = 0;
    for (; 2 * (i + LANES) <= width; i += LANES) {
        if (kind == WAVELET_BYTES) {
            ints pairs = __builtin_convertvector(FROM(words, (const uint8_t *)row + 2 * i), ints);
            AT(floats, even + i) = __builtin_convertvector((pairs & 255) - 128, floats);
            AT(floats, odd + i) = __builtin_convertvector((pairs >> 8) - 128, floats);
        } else if (kind == WAVELET_WORDS) {
            ints pairs = FROM(ints, (const uint16_t *)row + 2 * i);
            AT(floats, even + i) = __builtin_convertvector((pairs & 1023) - 512, floats);
            AT(floats, odd + i) = __builtin_convertvector((pairs >> 16 & 1023) - 512, floats);
        } else {
            floats a = FROM(floats, (const float *)row + 2 * i);
            floats b = FROM(floats, (const float *)row + 2 * i + LANES);
            AT(floats, even + i) = __builtin_shufflevector(a, b, 0, 2, 4, 6, 8, 10, 12, 14);
            AT(floats, odd + i) = __builtin_shufflevector(a, b, 1, 3, 5, 7, 9, 11, 13, 15);
        }
    }
    AT(floats, even + i) = AT(floats, odd + i) = (floats){0};
    for (unsigned x = 2 * (unsigned)i; x < width; x++)
        (x % 2 ? odd : even)[x / 2] = sample_at(row, x, kind);
}

INLINE void lift(float *to, const float *from, const float *a, const float *b, float weight,
                 size_t count)
{
    for (size_t i = 0; i < count; i += LANES)
        AT(floats, to + i) =
            FROM(floats, from + i) + weight * (FROM(floats, a + i) + FROM(floats, b + i));
}

/* The signal is mirrored about its first and last samples. `even` and `odd` have room around them.
 */
INLINE void lift_row(float *even, float *odd, unsigned width, float *low, float *high)
{
    size_t lows = (width + 1) / 2, highs = width / 2;
    for (unsigned round = 0; round < 2; round++) {
        even[lows] = even[lows - 1];
        lift(odd, odd, even, even + 1, lifting[2 * round], highs);
        odd[-1] = odd[0];
        odd[highs] = odd[highs - 1];
        lift(round ? low : even, even, odd - 1, odd, lifting[2 * round + 1], lows);
    }
    memcpy(high, odd, DIV_CEIL(highs, LANES) * sizeof(floats));
}

INLINE float *mirrored_row(const struct wavelet_level *level, int y)
{
    int last = (int)level->height - 1;
    return level->samples + (size_t)(y < 0 ? -y : y > last ? 2 * last - y : y) * level->stride;
}

/* Once even row `y` is in, each lifting step can advance by one row, each a row further behind. */
INLINE void lift_columns(const struct wavelet_level *level, int y)
{
    if (y >= 6 && y < (int)level->height) {
        float *row = mirrored_row(level, y);
        const ptrdiff_t up = -(ptrdiff_t)level->stride;
        for (float *at = row; at < row + level->stride; at += LANES) {
            floats second = FROM(floats, at + 2 * up), third = FROM(floats, at + 3 * up);
            floats fourth = FROM(floats, at + 4 * up);
            floats first = FROM(floats, at + up) + lifting[0] * (FROM(floats, at) + second);
            second += lifting[1] * (first + third);
            third += lifting[2] * (second + fourth);
            AT(floats, at + 4 * up) = fourth + lifting[3] * (third + FROM(floats, at + 5 * up));
            AT(floats, at + 3 * up) = third;
            AT(floats, at + 2 * up) = second;
            AT(floats, at + up) = first;
        }
        return;
    }
    for (int step = 0; step < 4; step++) {
        int target = y - 1 - step;
        if (target >= 0 && target < (int)level->height)
            lift(mirrored_row(level, target), mirrored_row(level, target),
                 mirrored_row(level, target - 1), mirrored_row(level, target + 1), lifting[step],
                 level->stride);
    }
}

HOT static void analyse(const struct wavelet_level *level, const void *input, size_t stride,
                        enum wavelet_input kind)
{
    float even[HALF_ROOM] = {0}, odd[HALF_ROOM] = {0};
    for (unsigned y = 0; y < level->height + 4; y++) {
        if (y < level->height) {
            const void *row = (const uint8_t *)input + y * stride;
            float *out = level->samples + y * level->stride;
            if (kind == WAVELET_BYTES)
                split_row(row, level->width, WAVELET_BYTES, even, odd + LANES);
            else if (kind == WAVELET_WORDS)
                split_row(row, level->width, WAVELET_WORDS, even, odd + LANES);
            else
                split_row(row, level->width, WAVELET_FLOATS, even, odd + LANES);
            lift_row(even, odd + LANES, level->width, out, out + level->stride / 2);
        }
        if (y % 2 == 0)
            lift_columns(level, (int)y);
    }
}

void wavelet_analyse(const struct wavelet_level *level, const void *input, size_t stride,
                     enum wavelet_input kind)
{
    analyse(level, input, stride, kind);
}

void wavelet_copy(const struct wavelet_level *level, const void *input, size_t stride,
                  enum wavelet_input kind)
{
    for (unsigned y = 0; y < level->height; y++)
        for (unsigned x = 0; x < level->width; x++)
            level->samples[2 * y * level->stride + x] =
                sample_at((const uint8_t *)input + y * stride, x, kind);
}

double wavelet_norm(unsigned levels, bool high)
{
    /* Synthesises one coefficient, in place, far from the ends. */
    double signal[NORM_SAMPLES] = {0}, energy = 0;
    signal[NORM_SAMPLES / 2 + (high ? 1 << levels >> 1 : 0)] = 1;
    for (size_t gap = (size_t)1 << levels >> 1; gap; gap /= 2)
        for (unsigned step = 4; step-- > 0;)
            for (size_t i = step % 2 ? 2 * gap : gap; i + gap < NORM_SAMPLES; i += 2 * gap)
                signal[i] -= lifting[step] * (signal[i - gap] + signal[i + gap]);
    for (size_t i = 0; i < NORM_SAMPLES; i++)
        energy += signal[i] * signal[i];
    return sqrt(energy);
}

double wavelet_scale(unsigned levels, bool high)
{
    return pow(K, (high ? 2.0 : 0.0) - levels);
}
