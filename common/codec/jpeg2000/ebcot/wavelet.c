#include "common/codec/jpeg2000/ebcot/wavelet.h"

#include "common/base/simd.h"
#include "common/base/util.h"

#include <float.h>
#include <math.h>

#define K 1.230174104914001
#define NORM_SAMPLES 1024

/* IEEE 754 settles the result of every operation here, so long as each is rounded by itself. The
 * build keeps the compiler from fusing them. */
#if FLT_EVAL_METHOD != 0 && FLT_EVAL_METHOD != 16 || defined(__FAST_MATH__)
#warning "floats are not rounded as on other hosts, which will refuse this one's references"
#endif

enum wavelet_input { WAVELET_BYTES, WAVELET_WORDS, WAVELET_FLOATS };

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

/* Rows of samples; `stride` is in bytes. */
struct rows {
    uint8_t *samples;
    size_t stride;
};

INLINE void load_row(struct rows rows, unsigned y, unsigned width, enum wavelet_input kind,
                     float *even, float *odd)
{
    const void *row = rows.samples + y * rows.stride;
    if (kind == WAVELET_BYTES)
        split_row(row, width, WAVELET_BYTES, even, odd);
    else if (kind == WAVELET_WORDS)
        split_row(row, width, WAVELET_WORDS, even, odd);
    else
        split_row(row, width, WAVELET_FLOATS, even, odd);
}

HOT static void analyse(const struct wavelet_level *level, struct rows input, struct rows base,
                        enum wavelet_input kind)
{
    float even[WAVELET_HALF_ROOM] = {0}, odd[WAVELET_HALF_ROOM] = {0}, base_even[WAVELET_HALF_ROOM],
          base_odd[WAVELET_HALF_ROOM];
    for (unsigned y = 0; y < level->height + 4; y++) {
        if (y < level->height) {
            float *out = level->samples + y * level->stride;
            load_row(input, y, level->width, kind, even, odd + LANES);
            if (base.samples)
                load_row(base, y, level->width, kind, base_even, base_odd);
            for (size_t i = 0; base.samples && 2 * i < level->width; i += LANES) {
                AT(floats, even + i) -= FROM(floats, base_even + i);
                AT(floats, odd + LANES + i) -= FROM(floats, base_odd + i);
            }
            lift_row(even, odd + LANES, level->width, out, out + level->stride / 2);
        }
        if (y % 2 == 0)
            lift_columns(level, (int)y);
    }
}

static struct rows rows_of(const struct picture *picture, unsigned plane)
{
    return picture ? (struct rows){picture->plane[plane], picture->stride[plane]}
                   : (struct rows){0};
}

static struct rows low_band(const struct wavelet_level *level)
{
    return (struct rows){(uint8_t *)level->samples, 2 * level->stride * sizeof(float)};
}

static enum wavelet_input kind_of(const struct picture *picture)
{
    return picture->format.depth > 8 ? WAVELET_WORDS : WAVELET_BYTES;
}

void wavelet_analyse(const struct wavelet_level *level, unsigned levels,
                     const struct picture *picture, const struct picture *base, unsigned plane)
{
    struct rows input = rows_of(picture, plane);
    for (unsigned y = 0; !levels && y < level->height; y++)
        for (unsigned x = 0; x < level->width; x++)
            level->samples[2 * y * level->stride + x] =
                sample_at(input.samples + y * input.stride, x, kind_of(picture));
    if (levels)
        analyse(level, input, rows_of(base, plane), kind_of(picture));
    for (unsigned l = 1; l < levels; l++)
        analyse(&level[l], low_band(&level[l - 1]), (struct rows){0}, WAVELET_FLOATS);
}

/* Undoes lift_row, and interleaves the halves into `out`, which has room for two vectors more. */
INLINE void unlift_row(const float *low, const float *high, unsigned width, float *even, float *odd,
                       float *out)
{
    size_t lows = (width + 1) / 2, highs = width / 2;
    memcpy(odd, high, DIV_CEIL(highs, LANES) * sizeof(floats));
    for (unsigned round = 2; round-- > 0;) {
        odd[-1] = odd[0];
        odd[highs] = odd[highs - 1];
        lift(even, round ? low : even, odd - 1, odd, -lifting[2 * round + 1], lows);
        even[lows] = even[lows - 1];
        lift(odd, odd, even, even + 1, -lifting[2 * round], highs);
    }
    for (size_t i = 0; i < lows; i += LANES) {
        floats a = FROM(floats, even + i), b = FROM(floats, odd + i);
        AT(floats, out + 2 * i) = __builtin_shufflevector(a, b, 0, 8, 1, 9, 2, 10, 3, 11);
        AT(floats, out + 2 * i + LANES) = __builtin_shufflevector(a, b, 4, 12, 5, 13, 6, 14, 7, 15);
    }
}

/* Adding this to a float under 2^22 leaves the nearest whole number in its low bits. */
#define ROUNDER 0x1.8p23f

INLINE void add_lanes(void *samples, const float *values, const bool deep)
{
    typedef VECTOR(uint8_t, LANES) bytes;
    typedef VECTOR(int16_t, LANES) shorts;
    const int16_t most = deep ? 1023 : 255;
    words own = deep ? FROM(words, samples) : __builtin_convertvector(FROM(bytes, samples), words);
    shorts sum =
        (shorts)(own + __builtin_convertvector((ints)(FROM(floats, values) + ROUNDER), words));
    sum &= sum > 0;
    sum = (sum | (sum > most)) & most;
    if (deep)
        AT(shorts, samples) = sum;
    else
        AT(bytes, samples) = __builtin_convertvector(sum, bytes);
}

INLINE void add_row(uint8_t *row, const float *values, size_t width, const bool deep)
{
    size_t x = 0;
    for (; x + LANES <= width; x += LANES)
        add_lanes(row + (x << deep), values + x, deep);
    uint8_t rest[2 * LANES] = {0};
    memcpy(rest, row + (x << deep), (width - x) << deep);
    add_lanes(rest, values + x, deep);
    memcpy(row + (x << deep), rest, (width - x) << deep);
}

HOT static void synthesise(const struct wavelet_level *level, struct rows output,
                           enum wavelet_input kind)
{
    float even[WAVELET_HALF_ROOM] = {0}, odd[WAVELET_HALF_ROOM] = {0},
          values[2 * WAVELET_HALF_ROOM] = {0};
    for (int y = 0; y < (int)level->height + 3; y += 2) {
        for (int step = 0; step < 4; step++)
            if (y - step >= 0 && y - step < (int)level->height)
                lift(mirrored_row(level, y - step), mirrored_row(level, y - step),
                     mirrored_row(level, y - step - 1), mirrored_row(level, y - step + 1),
                     -lifting[3 - step], level->stride);

        for (int done = MAX(y - 3, 0); done <= y - 2 && done < (int)level->height; done++) {
            const float *row = mirrored_row(level, done);
            uint8_t *out = output.samples + done * output.stride;
            unlift_row(row, row + level->stride / 2, level->width, even, odd + LANES, values);
            if (kind == WAVELET_FLOATS)
                memcpy(out, values, level->width * sizeof *values);
            else if (kind == WAVELET_WORDS)
                add_row(out, values, level->width, true);
            else
                add_row(out, values, level->width, false);
        }
    }
}

void wavelet_add_synthesis(const struct wavelet_level *level, unsigned levels,
                           struct picture *picture, unsigned plane)
{
    for (unsigned l = levels - 1; l > 0; l--)
        synthesise(&level[l], low_band(&level[l - 1]), WAVELET_FLOATS);
    synthesise(level, rows_of(picture, plane), kind_of(picture));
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
    /* Not by pow, whose last bit depends on the C library. */
    double scale = high ? K * K : 1;
    while (levels--)
        scale /= K;
    return scale;
}
