#include "common/uep/model.h"

#include "common/base/markov.h"
#include "common/base/util.h"

#include <math.h>
#include <string.h>

#define NEGLIGIBLE 1e-7
#define SHORTFALL_BURSTS 0.5 /* what a failed repair lacks beyond one slice, in mean bursts */
#define HOPELESS 100.0f      /* a cost that no codeword survives */

/* Turns the chances of each number of lost slices into those of the number that stay lost. Repair
 * fails more often the more there is to repair. Where it mostly works, a failure is a burst in its
 * last round, and leaves a frame only a few slices short. */
static void apply_repair(const struct uep_channel *channel, unsigned slices, double mean,
                         double *counts)
{
    double repaired = channel->repaired, per_slice = (1 - counts[0]) / mean;
    double stops = 1 / (1 + SHORTFALL_BURSTS * MAX(channel->burst, 1));
    double reaches[256] = {0, 1}, above = 0; /* a geometric shortfall: that it is at least this */
    for (unsigned i = 2; i <= slices; i++)
        reaches[i] = reaches[i - 1] * (1 - stops);
    for (unsigned i = slices; i > 0; i--) {
        double fails = counts[i] * MIN((1 - repaired) * (1 + i * per_slice) / 2, 1);
        counts[0] += counts[i] - fails;
        counts[i] = fails * (1 - repaired) + repaired * reaches[i] * (fails + above * stops);
        above += fails;
    }
}

static void add_losses(const struct uep_model *model, double loss, double weight, unsigned slices,
                       double *lost)
{
    struct markov chain =
        markov_interleave(markov_gilbert(loss, model->channel.burst), model->grid.stride);
    double counts[256], below = 0, sum = 0, mean = 0;
    markov_counts(&chain, slices, counts);
    for (unsigned i = 0; i <= slices; i++) {
        /* Blocks are taken as independent, which errs on the safe side. */
        sum += counts[i];
        double all = model->grid.blocks > 1 ? pow(MIN(sum, 1), model->grid.blocks) : sum;
        counts[i] = all - below;
        mean += i * counts[i];
        below = all;
    }
    if (model->channel.repaired > 0 && mean > 0)
        apply_repair(&model->channel, slices, mean, counts);
    for (unsigned i = 0; i <= slices; i++)
        lost[i] += weight * counts[i];
}

static void count_losses(const struct uep_model *model, enum model_view view, unsigned slices,
                         double *lost)
{
    const struct uep_channel *channel = &model->channel;
    memset(lost, 0, (slices + 1) * sizeof *lost);
    if (view == MODEL_MEASURED || channel->samples <= 0) {
        add_losses(model, channel->loss, 1, slices, lost);
        return;
    }
    double surprise = MODEL_SURPRISE * (1 - channel->steadiness);
    /* Three Gauss-Hermite points over the estimate's own error; bursts thin the evidence. */
    double evidence = channel->samples / MAX(2 * channel->burst * (1 - channel->loss) - 1, 1);
    double step = sqrt(3 * (channel->loss + 1 / evidence) * (1 - channel->loss) / evidence);
    add_losses(model, channel->loss - step, (1 - surprise) / 6, slices, lost);
    add_losses(model, channel->loss, (1 - surprise) * 4 / 6, slices, lost);
    add_losses(model, MIN(channel->loss + step, 0.95), (1 - surprise) / 6, slices, lost);
    unsigned failed = MIN((unsigned)ceil(channel->failure_share * slices), slices);
    double chance = channel->failure_chance * (1 - channel->steadiness);
    for (unsigned i = slices; chance > 0 && i-- > 0;) {
        double moved = chance * lost[i];
        lost[i] -= moved;
        lost[failed + i * (slices - failed) / slices] += moved;
    }
    for (unsigned i = 0; i <= slices; i++)
        lost[i] += surprise / (slices + 1);
}

void model_set(struct uep_model *model, const struct uep_channel *channel,
               const struct uep_grid *grid)
{
    model->channel = *channel;
    model->channel.ser = MIN(channel->ser, 0.45);
    model->grid = *grid;
    memset(model->has_cost, 0, sizeof model->has_cost);
    memset(model->has_span, 0, sizeof model->has_span);
    for (enum model_view view = MODEL_MEASURED; view <= MODEL_WIDENED; view++) {
        count_losses(model, view, grid->slices, model->lost[view]);
        double sum = 0;
        for (unsigned i = 0; i <= grid->slices; i++)
            model->at_most[view][i] = sum += model->lost[view][i];
    }
}

static void fill_costs(struct uep_model *model, unsigned received)
{
    double ser = model->channel.ser, odds = ser / (1 - ser);
    double exactly[257] = {pow(1 - ser, received)};
    unsigned last = 0;
    if (model->channel.errors.to_good > 0)
        markov_counts(&model->channel.errors, last = received, exactly);
    for (; last < received && (last < ser * received || exactly[last] > 1e-16); last++)
        exactly[last + 1] = exactly[last] * odds * (received - last) / (last + 1);

    float *cost = model->cost[received];
    memset(cost, 0, sizeof model->cost[0]);
    double beyond = 0;
    for (unsigned t = last; t-- > 0;) {
        beyond += exactly[t + 1];
        if (t < COUNT_OF(model->cost[0]))
            cost[t] = beyond < 1e-4 ? (float)beyond
                      : beyond < 1  ? (float)-log1p(-beyond)
                                    : HOPELESS;
    }
    model->has_cost[received] = true;
}

static inline float word_cost(struct uep_model *model, unsigned received, unsigned k)
{
    if (received < k)
        return HOPELESS;
    if (!model->has_cost[received])
        fill_costs(model, received);
    return model->cost[received][(received - k) / 2];
}

static inline double failure_of(double cost)
{
    return cost < 0.02 ? cost * (1 - cost / 2) : cost > 16 ? 1 : 1 - expf((float)-cost);
}

double model_long_failure(struct uep_model *model, enum model_view view, unsigned k, double width)
{
    const struct uep_grid *grid = &model->grid;
    unsigned n = model_long_n(model), bearable = (n - k) / grid->rows;
    double failure = MAX(1 - model->at_most[view][bearable], 0);
    for (unsigned lost = 0; model->channel.ser > 0 && lost <= bearable; lost++)
        if (model->lost[view][lost] > 0)
            failure +=
                model->lost[view][lost] *
                failure_of(width * grid->blocks * word_cost(model, n - lost * grid->rows, k));
    return failure;
}

static bool is_long(const struct uep_model *model, const struct piece *piece)
{
    return piece->run[0].n == model_long_n(model) && !piece->run[1].width;
}

double model_failure(struct uep_model *model, enum model_view view, const struct piece *piece)
{
    if (is_long(model, piece))
        return model_long_failure(model, view, piece->run[0].k, piece->run[0].width);

    unsigned rows = MAX(piece->run[0].n, piece->run[1].n);
    unsigned slices = MIN(MIN(rows, model->grid.slices), PAPER_MAX_N);
    if (!model->has_span[view][slices])
        count_losses(model, view, slices, model->span[view][slices]);
    model->has_span[view][slices] = true;

    double failure = 0;
    for (unsigned lost = 0; lost <= slices; lost++) {
        double cost = 0;
        for (const struct run *run = piece->run; run < piece->run + 2 && run->width; run++) {
            unsigned erased = (lost * run->n + slices / 2) / slices;
            cost +=
                (double)run->width * model->grid.blocks * word_cost(model, run->n - erased, run->k);
        }
        failure += model->span[view][slices][lost] * failure_of(cost);
    }
    return failure;
}

/* Follows, for each number of lost slices, the share of frames that are still whole. Errors matter
 * only in a band just under the most losses that a code bears. */
static void long_prefixes(struct uep_model *model, enum model_view view, const struct piece *pieces,
                          unsigned count, double *arrives)
{
    const struct uep_grid *grid = &model->grid;
    unsigned n = model_long_n(model), top = grid->slices;
    unsigned band = top + 1; /* `whole` is valid from here to `top`; below, nothing has failed */
    double whole[256];

    for (unsigned i = 0; i < count; i++) {
        const struct run *run = pieces[i].run;
        top = MIN(top, (n - run->k) / grid->rows);
        band = MIN(band, top + 1);
        for (unsigned lost = top + 1; model->channel.ser > 0 && lost-- > 0;) {
            if (model->at_most[view][lost] < NEGLIGIBLE)
                break;
            if (lost < band)
                whole[band = lost] = model->lost[view][lost];
            if (whole[lost] <= 0)
                continue;
            double cost =
                (double)run->width * grid->blocks * word_cost(model, n - lost * grid->rows, run->k);
            whole[lost] *= 1 - failure_of(cost);
            if (cost < NEGLIGIBLE)
                break;
        }
        arrives[i] = band ? model->at_most[view][band - 1] : 0;
        for (unsigned lost = band; lost <= top; lost++)
            arrives[i] += whole[lost]; /* NOLINT(clang-analyzer-core.uninitialized.Assign) */
    }
}

void model_prefixes(struct uep_model *model, enum model_view view, const struct piece *pieces,
                    unsigned count, double *arrives)
{
    unsigned leading = 0;
    while (leading < count && is_long(model, &pieces[leading]))
        leading++;
    long_prefixes(model, view, pieces, leading, arrives);
    for (unsigned i = leading; i < count; i++)
        arrives[i] = (i ? arrives[i - 1] : 1) * (1 - model_failure(model, view, &pieces[i]));
}
