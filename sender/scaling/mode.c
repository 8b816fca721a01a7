#include "sender/scaling/mode.h"

#include <math.h>

/* What every frame spends on headers, a plan and a tag, however small it is. */
#define FRAME_OVERHEAD_BYTES 90
/* No size is narrower or lower than this. Below it, the blocks' fixed cost is too small to matter.
 */
#define LEAST_SIDE 90
/* Before any picture has been seen, the size is the largest that gets this many bits for a pixel.
 */
#define FIRST_BITS_A_PIXEL 0.04

/* The model is not accurate enough to act on smaller gains than these. */
#define RATE_MARGIN_DB 0.15
#define SIZE_MARGIN_DB 0.25
/* A change of size costs a key frame, which is about 2 dB for half a second. It is made once the
 * present size has cost as much as that, so that it never costs more than twice the least possible.
 * A stream that has only just begun has less to lose, and so has one whose link has just collapsed.
 */
#define RESIZE_COST_DB_S 1.0
#define START_COST_DB_S 0.1
#define START_NS NS_PER_S
/* The link has collapsed if it carries under this share of its mean over the last second. */
#define COLLAPSE_SHARE 0.25
/* The size does not grow until the encoder's rate control has settled after a key frame. */
#define SETTLING_NS (400 * NS_PER_MS)
/* A size that is given up this soon after growing to it was a mistake. */
#define TRIAL_NS (4 * NS_PER_S)

/* An encoder's time grows more slowly than the pixels, since it takes quicker presets for larger
 * sizes, and since scaling takes the same time for any. */
#define HOST_TIME_EXPONENT 1.5
/* No frames are given up for pictures that are already this good, which is 40 dB. A viewer would
 * not see the gain, but would see a small object move in jerks. */
#define SHARP_MSE 6.5
/* Less distortion than that of rounding to whole levels is no gain. */
#define LEAST_MSE (1.0 / 12)

struct candidate {
    struct mode mode;
    double db;  /* its distortion; less is better */
    bool sharp; /* its new pictures reach SHARP_MSE */
};

static unsigned sizes_allowed(const struct mode_limits *limits)
{
    unsigned count = 1, side = MIN(limits->format->width, limits->format->height);
    while (limits->may_resize && !limits->prefers_detail && count < SCENE_SIZES &&
           side * scene_size_share(count) >= LEAST_SIDE)
        count++;
    return count;
}

static struct candidate judge(const struct mode_chooser *chooser, const struct mode_limits *limits,
                              const struct scene_curve *curve, struct mode mode)
{
    double host_periods =
        limits->host_periods *
        pow(scene_size_share(mode.size) / scene_size_share(chooser->mode.size), HOST_TIME_EXPONENT);
    double periods = MAX(mode.periods, host_periods);
    double bytes = limits->bytes * MIN(periods, MAX(limits->usable_periods, 1));
    struct scene_estimate estimate =
        scene_model_estimate(&chooser->scene, limits->format->width * limits->format->height, curve,
                             periods, MAX(bytes - FRAME_OVERHEAD_BYTES, bytes / 4));
    /* Frames that cannot be made to fit come late, and crowd out others. */
    double mse = estimate.mse * estimate.overrun;
    double repeat_mse =
        limits->prefers_detail ? 0 : scene_model_repeat_mse(&chooser->scene, periods);
    return (struct candidate){mode, 10 * log10(mse + repeat_mse + LEAST_MSE), mse <= SHARP_MSE};
}

/* Tries every frame, every second, every third and so on, ever more coarsely, and the least rate. A
 * lower rate must be better by the margin, and the present one has the margin in its favour. */
static struct candidate best_rate(const struct mode_chooser *chooser,
                                  const struct mode_limits *limits, unsigned size)
{
    struct scene_curve curve;
    scene_model_trace(&chooser->scene, size, &curve);
    struct candidate best = judge(chooser, limits, &curve, (struct mode){size, 1});
    for (unsigned whole = 1; whole < limits->most_periods && !best.sharp;) {
        whole += DIV_CEIL(whole, 3);
        struct mode mode = {size, MIN(whole, limits->most_periods)};
        struct candidate other = judge(chooser, limits, &curve, mode);
        double margin_db = mode.periods == chooser->mode.periods ? 0 : RATE_MARGIN_DB;
        if (other.db + margin_db < best.db)
            best = other;
    }
    return best;
}

static unsigned first_size(const struct mode_limits *limits)
{
    double pixels =
        8 * limits->bytes / FIRST_BITS_A_PIXEL / (limits->format->width * limits->format->height);
    unsigned size = 0;
    while (size + 1 < sizes_allowed(limits) &&
           scene_size_share(size) * scene_size_share(size) > pixels)
        size++;
    return size;
}

static void resize(struct mode_chooser *chooser, int64_t now_ns, struct mode mode)
{
    bool grows = mode.size < chooser->mode.size;
    if (!grows && chooser->grew && now_ns - chooser->resized_ns < TRIAL_NS)
        backoff_fail(&chooser->backoff, now_ns);
    chooser->mode = mode;
    chooser->grew = grows;
    chooser->resized_ns = now_ns;
    chooser->regret_db_s = 0;
}

struct mode mode_choose(struct mode_chooser *chooser, int64_t now_ns,
                        const struct mode_limits *limits)
{
    double passed_s = (double)(now_ns - chooser->chosen_ns) / NS_PER_S;
    chooser->chosen_ns = now_ns;
    if (!chooser->mode.periods) {
        chooser->started_ns = chooser->resized_ns = now_ns;
        chooser->mean_bytes = limits->bytes;
        chooser->mode = (struct mode){first_size(limits), 1};
    }
    chooser->mean_bytes += (limits->bytes - chooser->mean_bytes) * MIN(limits->period_s, 1);
    unsigned sizes = sizes_allowed(limits);
    if (chooser->mode.size >= sizes)
        resize(chooser, now_ns, (struct mode){sizes - 1, 1});
    /* Motion is known from the second picture on. */
    if (chooser->scene.pictures < 2)
        return chooser->mode;

    struct candidate present = best_rate(chooser, limits, chooser->mode.size), best = present;
    bool may_grow =
        now_ns - chooser->resized_ns >= SETTLING_NS && !backoff_waits(&chooser->backoff, now_ns);
    unsigned largest = may_grow ? 0 : chooser->mode.size;
    for (unsigned size = largest; size < sizes; size++) {
        struct candidate other =
            size == present.mode.size ? present : best_rate(chooser, limits, size);
        best = other.db < best.db ? other : best;
    }
    chooser->mode = present.mode;
    bool larger = best.mode.size < present.mode.size;
    double gain_db = present.db - best.db;
    if (larger != chooser->wants_larger)
        chooser->regret_db_s = 0;
    chooser->wants_larger = larger;
    chooser->regret_db_s = gain_db > SIZE_MARGIN_DB
                               ? chooser->regret_db_s + gain_db * MIN(passed_s, limits->period_s)
                               : 0;
    bool collapsed = limits->bytes < COLLAPSE_SHARE * chooser->mean_bytes;
    bool little_to_lose = now_ns - chooser->started_ns < START_NS || (collapsed && !larger);
    if (chooser->regret_db_s >= (little_to_lose ? START_COST_DB_S : RESIZE_COST_DB_S))
        resize(chooser, now_ns, best.mode);
    return chooser->mode;
}
