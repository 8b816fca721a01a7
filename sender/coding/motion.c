#include "sender/coding/motion.h"

#include "sender/coding/residual.h"

#include <math.h>
#include <stdlib.h>

/* In units of the coding noise: the absolute error that a bit is worth, and the mean error under
 * which a region is left as it is, and over which it is sought far afield. Halving any
 * of them gains under 0.1 dB, and costs time or bytes in piece 0. */
#define BIT_WORTH 0.6
#define GOOD_ERROR 0.5
#define POOR_ERROR 3.0

#define WIDE_STEP 64 /* in quarter samples */
#define MAX_MOVES 8  /* at one step */
#define STRIPS (REGION_MAX_SIDE / STRIP_WIDTH)

/* The search of one region. */
struct seeker {
    struct plane_view reference;
    int x, y;
    unsigned strips, lines;
    struct strip own[STRIPS];
    double bit_cost, thrift, error_per_bit;
    struct region guess, best;
    double cost;
    unsigned error;
};

#define MAGNITUDE(line)                                                                            \
    ((strip_line)(((signed_line)(line) ^ (signed_line)(line) >> 15) - ((signed_line)(line) >> 15)))

INLINE unsigned total(const strip_line *sums)
{
    unsigned sum = 0;
    for (unsigned i = 0; i < STRIP_WIDTH; i++)
        sum += (*sums)[i];
    return sum;
}

HOT static unsigned absolute_error(const struct strip *a, const struct strip *b, unsigned lines)
{
    strip_line sums = {0};
    for (unsigned y = 0; y < lines; y++)
        sums += MAGNITUDE(a->line[y] - b->line[y]);
    return total(&sums);
}

static void read_shifted(const struct seeker *seeker, unsigned index, struct region shift,
                         struct strip *strip)
{
    strip_read(strip, &seeker->reference, 8 * (seeker->x + (int)index * STRIP_WIDTH) + 2 * shift.x,
               8 * seeker->y + 2 * shift.y, seeker->lines);
}

static bool try_shift(struct seeker *seeker, double x, double y)
{
    struct region shift = {(int16_t)lrint(CLAMP(x, -REGION_MAX_SHIFT, REGION_MAX_SHIFT)),
                           (int16_t)lrint(CLAMP(y, -REGION_MAX_SHIFT, REGION_MAX_SHIFT)), false};
    if (region_equal(shift, seeker->best))
        return false;
    double bits_cost = seeker->bit_cost * region_bits(shift, seeker->guess);
    unsigned error = 0;
    for (unsigned i = 0; i < seeker->strips && error + bits_cost < seeker->cost; i++) {
        struct strip strip;
        read_shifted(seeker, i, shift, &strip);
        error += absolute_error(&seeker->own[i], &strip, seeker->lines);
    }
    if (error + bits_cost >= seeker->cost)
        return false;
    seeker->best = shift;
    seeker->error = error;
    seeker->cost = error + bits_cost;
    return true;
}

/* Moves along one axis for as long as that helps. Returns whether it moved. */
static bool slide(struct seeker *seeker, int x, int y, unsigned most)
{
    unsigned moves = 0;
    for (int sign = 1; !moves && sign >= -1; sign -= 2)
        while (moves < most &&
               try_shift(seeker, seeker->best.x + sign * x, seeker->best.y + sign * y))
            moves++;
    return moves;
}

static void descend(struct seeker *seeker, int step, unsigned most)
{
    slide(seeker, step, 0, most);
    if (slide(seeker, 0, step, most) && most > 1 && slide(seeker, step, 0, most))
        slide(seeker, 0, step, most);
}

static void try_neighbours(struct seeker *seeker, const struct motion_search *search,
                           const struct regions *regions, unsigned index)
{
    const unsigned across = regions->across, last = across * regions->down - 1;
    const unsigned found[] = {index - 1, index - across, index - across + 1};
    const unsigned earlier[] = {index, MIN(index + 1, last), MIN(index + across, last)};
    try_shift(seeker, 0, 0);
    for (size_t i = 0; i < COUNT_OF(found); i++) {
        const struct region *before = &search->earlier->region[earlier[i]];
        if (found[i] < index)
            try_shift(seeker, regions->region[found[i]].x, regions->region[found[i]].y);
        if (before->x || before->y)
            try_shift(seeker, search->stretch * before->x, search->stretch * before->y);
    }
}

/* The bits of a region's description and of the difference that it leaves, with the error that
 * remains counted in bits too. */
static double total_bits(const struct seeker *seeker, struct region region)
{
    struct strip strip = {0};
    double bits = seeker->thrift * region_bits(region, seeker->guess);
    for (unsigned i = 0; i < seeker->strips; i++) {
        if (!region.fresh)
            read_shifted(seeker, i, region, &strip);
        bits += residual_bits(&seeker->own[i], &strip, seeker->lines, seeker->error_per_bit);
    }
    return bits;
}

/* The search goes by absolute errors, which are quick to sum. Its result is then weighed against
 * the guess and against no prediction by what each would really cost. */
static struct region cheapest(const struct seeker *seeker)
{
    struct region guess = {seeker->guess.x, seeker->guess.y, false}, best = seeker->best;
    struct region others[] = {guess, {guess.x, guess.y, true}};
    double least = total_bits(seeker, best);
    for (size_t i = region_equal(guess, best); i < COUNT_OF(others); i++) {
        double bits = total_bits(seeker, others[i]);
        if (bits < least) {
            least = bits;
            best = others[i];
        }
    }
    return best;
}

static struct region seek(struct seeker *seeker, const struct motion_search *search,
                          const struct regions *regions, unsigned index)
{
    double noise = 4 * search->noise * seeker->strips * STRIP_WIDTH * seeker->lines;
    seeker->guess = regions_guess(regions, index);
    seeker->best = (struct region){.fresh = true};
    seeker->cost = INFINITY;
    try_shift(seeker, seeker->guess.x, seeker->guess.y);
    if (!seeker->guess.fresh && seeker->error < GOOD_ERROR * noise)
        return seeker->best;

    try_neighbours(seeker, search, regions, index);
    for (int step = WIDE_STEP; step > 4 && seeker->error > POOR_ERROR * noise; step /= 2)
        descend(seeker, step, 2);
    descend(seeker, 4, MAX_MOVES);
    descend(seeker, 2, 1);
    descend(seeker, 1, 1);
    return cheapest(seeker);
}

void motion_find(const struct motion_search *search, struct regions *regions)
{
    const struct plane_view own = plane_view_of(search->picture, 0);
    struct seeker seeker = {.reference = plane_view_of(search->reference, 0),
                            .bit_cost = 4 * BIT_WORTH * search->noise * search->thrift,
                            .thrift = search->thrift,
                            .error_per_bit = search->error_per_bit};
    for (unsigned index = 0; index < regions->across * regions->down; index++) {
        seeker.x = (int)(index % regions->across * regions->side);
        seeker.y = (int)(index / regions->across * regions->side);
        seeker.strips = DIV_CEIL(MIN(regions->side, (unsigned)(own.width - seeker.x)), STRIP_WIDTH);
        seeker.lines = MIN(regions->side, (unsigned)(own.height - seeker.y));
        for (unsigned i = 0; i < seeker.strips; i++)
            strip_read(&seeker.own[i], &own, 8 * (seeker.x + (int)i * STRIP_WIDTH), 8 * seeker.y,
                       seeker.lines);
        regions->region[index] = seek(&seeker, search, regions, index);
    }
}
