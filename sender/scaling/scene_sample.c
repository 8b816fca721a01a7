#include "sender/scaling/scene_sample.h"

#include "common/base/rng.h"
#include "common/base/util.h"

#include <math.h>
#include <string.h>

#define SIDE 32
#define MOST_PATCHES 12
#define FIRST_EDGE 0.5
#define PI 3.14159265358979323846

/* Scaling down and up again passes frequencies to about this share of the smaller size's limit. */
#define PASSBAND 0.8

const unsigned scene_size_shrink[SCENE_SIZES] = {0, 4, 8, 10, 12, 13, 14};

double scene_bin_edge(unsigned bin)
{
    return FIRST_EDGE * exp2(bin / 2.0);
}

/* Half octaves of the magnitude are octaves of its square. */
static unsigned bin_of(float coefficient)
{
    float square = coefficient * coefficient / (float)(FIRST_EDGE * FIRST_EDGE);
    return square < 1 ? 0 : MIN(32u - (unsigned)__builtin_clz((uint32_t)square), SCENE_BINS - 1u);
}

static float luma_at(const struct picture *picture, unsigned x, unsigned y)
{
    const struct video_format *format = &picture->format;
    return (
        float)(picture_sample(picture, 0, MIN(x, format->width - 1), MIN(y, format->height - 1)) >>
               (format->depth - 8));
}

/* The orthonormal DCT-II. `basis[i][u]` is function u at sample i. */
static void make_basis(float basis[SIDE][SIDE])
{
    float cosine[4 * SIDE];
    for (unsigned i = 0; i < COUNT_OF(cosine); i++)
        cosine[i] = (float)cos(PI * i / (2 * SIDE));
    for (unsigned i = 0; i < SIDE; i++)
        for (unsigned u = 0; u < SIDE; u++)
            basis[i][u] =
                sqrtf((u ? 2.0f : 1.0f) / SIDE) * cosine[(2 * i + 1) * u % COUNT_OF(cosine)];
}

/* Transforms the columns of `in` into the rows of `out`, so two calls transform both directions. */
static void transform(float basis[SIDE][SIDE], float in[SIDE][SIDE], float out[SIDE][SIDE])
{
    for (unsigned column = 0; column < SIDE; column++) {
        float sum[SIDE] = {0};
        for (unsigned i = 0; i < SIDE; i++)
            for (unsigned u = 0; u < SIDE; u++)
                sum[u] += in[i][column] * basis[i][u];
        memcpy(out[column], sum, sizeof sum);
    }
}

static unsigned smallest_size_with(unsigned frequency)
{
    unsigned size = SCENE_SIZES - 1;
    while (size && frequency + 0.5 > PASSBAND * SIDE * scene_size_share(size))
        size--;
    return size;
}

/* A patch that would overhang the picture is moved inside. So the edges, where cameras often leave
 * a dark border, are sampled as often as the middle. */
static unsigned place_patch(struct rng *rng, unsigned length)
{
    unsigned last = MAX(length, SIDE) - SIDE, end = rng_below(rng, last + 2 * SIDE);
    return MIN(MAX(end, SIDE) - SIDE, last);
}

static void count_patches(struct scene_sample *sample, const struct picture *picture,
                          uint64_t number)
{
    const struct video_format *format = &picture->format;
    float basis[SIDE][SIDE], patch[SIDE][SIDE], half[SIDE][SIDE];
    unsigned size_of[SIDE];
    make_basis(basis);
    for (unsigned frequency = 0; frequency < SIDE; frequency++)
        size_of[frequency] = smallest_size_with(frequency);

    struct rng rng = {number + 1};
    unsigned patches = CLAMP(format->width * format->height / (4 * SIDE * SIDE), 1, MOST_PATCHES);
    sample->pixels = patches * SIDE * SIDE;
    while (patches--) {
        unsigned left = place_patch(&rng, format->width), top = place_patch(&rng, format->height);
        for (unsigned y = 0; y < SIDE; y++)
            for (unsigned x = 0; x < SIDE; x++)
                patch[y][x] = luma_at(picture, left + x, top + y);
        transform(basis, patch, half);
        transform(basis, half, patch);
        /* The mean level is left out: it is coded at every size and rate. */
        for (unsigned v = 0; v < SIDE; v++)
            for (unsigned u = !v; u < SIDE; u++)
                sample->count[size_of[MAX(u, v)]][bin_of(patch[v][u])]++;
    }
}

void scene_sample_take(struct scene_sample *sample, const struct picture *picture, uint64_t number)
{
    memset(sample, 0, sizeof *sample);
    count_patches(sample, picture, number);
    struct rng rng = {1};
    for (unsigned i = 0; i < SCENE_POINTS; i++) {
        unsigned x = rng_below(&rng, picture->format.width);
        sample->point[i] = (uint8_t)luma_at(picture, x, rng_below(&rng, picture->format.height));
    }
}
