/* paths_choose() works in five steps:
 *
 *  1. It takes a view of each path (path_view.h), and ranks the paths by their expected delay.
 *  2. It finds the candidates: the main paths that work, or the backups if those have taken over.
 *  3. It scores every subset of the candidates in dB of picture quality, where rate counts for a
 *     set and delay against it, and uses the best.
 *  4. It shares the ceiling among the chosen paths, from the best down.
 *  5. It merges their reports into one listener, so that the core can plan as for a single link.
 *
 * A set of paths is a mask with one bit for each path's index. */
#include "sender/link/path_choice.h"

#include "common/base/util.h"
#include "sender/link/path_view.h"

#include <math.h>

/* A set of paths scores this many dB for a tenfold rate, which is 4.5 dB for each doubling. */
#define DB_PER_DECADE 15
/* It loses 1 dB for each 60 ms of delay on its slowest path. Congestion control is tuned to the
 * same trade. */
#define DB_PER_S (1 / 0.060)
/* Another set must score this much more than the present one to replace it. */
#define HYSTERESIS_DB 0.2
/* Each path in a set costs this much, so that a path which adds nothing stays idle. */
#define PATH_COST_DB 0.02
/* In the ranking, losing a share of a path's rate counts as that share of this delay. It follows
 * from the trade between rate and delay above. */
#define LOSS_DELAY_NS (250 * NS_PER_MS)
/* While no path has reports, a backup is tried only for this long after it last returned one. */
#define LAPSED_NS (10 * NS_PER_S)

/* The share of frames that a path's failure hits is a moving average over about this
 * many frames. */
#define FAILURE_MEMORY_FRAMES 600
/* One failure hits this many frames, which are on their way before it is noticed. */
#define FRAMES_PER_FAILURE 3
/* The chance of a failure that a frame is planned for stays within these bounds. */
#define MIN_FAILURE_CHANCE 0.002
#define MAX_FAILURE_CHANCE 0.5
/* The chance that is assumed if there are no reports to tell of failures. */
#define ONE_WAY_FAILURE_CHANCE 0.05

/* Returns whether the path's queue is short enough not to freeze the picture. Jitter and reordering
 * are allowed for, because they delay only single packets. */
static bool is_timely(const struct path_view *view, const struct path_needs *needs)
{
    return view->listener &&
           view->proven_queue_ns <
               needs->late_ns +
                   PATH_VIEW_JITTERS * congestion_delay(&view->listener->congestion)->jitter_ns +
                   view->listener->report.reorder_ns;
}

/* Returns the delay by which paths are ranked: that of the path and its queue, plus a round trip
 * and LOSS_DELAY_NS for the share of the rate that its loss costs. */
static double expected_delay_ns(const struct path_view *view)
{
    if (!view->works || !view->listener)
        return INFINITY;
    return (double)(view->delay_ns + view->queue_ns) +
           (1 - view->useful_share) * (double)(view->listener->round_trip_ns + LOSS_DELAY_NS);
}

static void rank_paths(struct bond *bond, const struct path_view *view)
{
    for (unsigned i = 0; i < bond->slots; i++) {
        unsigned at = i;
        for (; at && expected_delay_ns(&view[bond->rank[at - 1]]) > expected_delay_ns(&view[i]);
             at--)
            bond->rank[at] = bond->rank[at - 1];
        bond->rank[at] = (uint8_t)i;
    }
}

/* Shares the ceiling among the paths of `set`, from the best down and each up to its capacity, and
 * writes their rates to `bps`. Returns the total that is left for pictures after the cost
 * of loss. */
static double share_ceiling(const struct bond *bond, const struct path_view *view, unsigned set,
                            double bps[WIRE_MAX_PATHS])
{
    double left_bps = bond->total.ceiling_bps, useful_bps = 0;
    for (const uint8_t *i = bond->rank; i < bond->rank + bond->slots; i++) {
        bps[*i] = set >> *i & 1 ? MIN(bond->path[*i].capacity_bps, left_bps) : 0;
        left_bps -= bps[*i];
        useful_bps += bps[*i] * view[*i].useful_share;
    }
    return useful_bps;
}

static int64_t quickest_ns(const struct bond *bond, const struct path_view *view)
{
    int64_t delay_ns = NEVER_NS;
    for (unsigned i = 0; i < bond->slots; i++)
        delay_ns = view[i].listener ? MIN(delay_ns, view[i].delay_ns) : delay_ns;
    return delay_ns;
}

/* Scores a set of paths. A frame is complete only when its slowest path has delivered, so that
 * path's delay counts, along with the longest expected wait for repair. */
static double score_db(const struct bond *bond, const struct path_view *view, unsigned set,
                       const struct path_needs *needs)
{
    double bps[WIRE_MAX_PATHS];
    int64_t first_ns = NEVER_NS, last_ns = INT64_MIN, slowest_ns = INT64_MIN, repair_ns = 0;
    for (unsigned i = 0; i < bond->slots; i++) {
        if (set >> i & 1) {
            first_ns = MIN(first_ns, view[i].delay_ns);
            slowest_ns = MAX(slowest_ns, view[i].delay_ns);
            last_ns = MAX(last_ns, view[i].delay_ns + view[i].queue_ns);
            repair_ns = MAX(repair_ns, view[i].repair_ns);
        }
    }
    if (slowest_ns - first_ns > needs->max_skew_ns)
        return -INFINITY;
    return DB_PER_DECADE * log10(share_ceiling(bond, view, set, bps)) -
           DB_PER_S *
               (double)MAX(last_ns + repair_ns, quickest_ns(bond, view) + needs->free_delay_ns) /
               NS_PER_S -
           PATH_COST_DB * __builtin_popcount(set);
}

static unsigned best_set(const struct bond *bond, const struct path_view *view, unsigned candidates,
                         unsigned present, const struct path_needs *needs)
{
    unsigned best = 0;
    double most_db = -INFINITY;
    for (unsigned set = candidates; set; set = (set - 1) & candidates) {
        double db = score_db(bond, view, set, needs) + (set == present ? HYSTERESIS_DB : 0);
        if (db > most_db) {
            most_db = db;
            best = set;
        }
    }
    return best;
}

/* Builds the merged listener. What concerns the receiver itself comes from its latest report. Loss
 * and errors are means over the paths in use, weighted by their shares, and delays are
 * the worst. */
static void merge(struct bond *bond, const struct path_view *view, const struct listener *latest)
{
    struct listener *merged = &bond->merged;
    struct report *report = &merged->report;
    int64_t first_ns = NEVER_NS;
    double bursts = 0, variance = 0;
    *merged = (struct listener){latest->srtp,
                                latest->report,
                                .heard_ns = latest->heard_ns,
                                .report_gap_ns = latest->report_gap_ns,
                                .timeout_ns = latest->timeout_ns,
                                .return_loss = latest->return_loss};
    report->channel = (struct uep_channel){0};
    report->spread_ns = report->queue_ns = report->reorder_ns = 0;
    for (unsigned i = 0; i < bond->slots; i++)
        first_ns =
            bond->path[i].used && view[i].listener ? MIN(first_ns, view[i].delay_ns) : first_ns;

    for (unsigned i = 0; i < bond->slots; i++) {
        const struct listener *listener = view[i].listener;
        double share = bond->path[i].share;
        if (!listener)
            continue;
        merged->heard_ns = MAX(merged->heard_ns, listener->heard_ns);
        if (!bond->path[i].used)
            continue;
        report->channel.loss += share * listener->report.channel.loss;
        report->channel.ser += share * listener->report.channel.ser;
        variance += share * share / MAX(listener->report.channel.samples, 1);
        bursts += share * listener->report.channel.loss / MAX(listener->report.channel.burst, 1);
        report->spread_ns =
            MAX(report->spread_ns, listener->report.spread_ns + view[i].delay_ns - first_ns);
        report->queue_ns = MAX(report->queue_ns, listener->report.queue_ns);
        report->reorder_ns = MAX(report->reorder_ns, listener->report.reorder_ns);
        merged->round_trip_ns = MAX(merged->round_trip_ns, listener->round_trip_ns);
        congestion_merge(&merged->congestion, &listener->congestion);
    }
    report->channel.samples = variance > 0 ? 1 / variance : 0;
    report->channel.burst = bursts > 0 ? report->channel.loss / bursts : 0;
}

/* Returns the listener with the most recently written report of the receiver that we serve. */
static const struct listener *latest_listener(const struct bond *bond, int64_t now_ns)
{
    const struct path *path;
    const struct listener *latest = NULL;
    FOR_EACH_PATH (path, bond) {
        const struct listener *listener = path->reporter;
        if (!path->config.enabled || !listener || !listener_present(listener, now_ns))
            continue;
        /* Another receiver takes over only once the one that we serve has gone. */
        bool served = report_same_receiver(listener->report.receiver, bond->merged.report.receiver);
        bool other_receiver =
            latest && !report_same_receiver(latest->report.receiver, listener->report.receiver);
        if (!latest || (other_receiver ? served
                                       : (int32_t)(report_time_us(&listener->report) -
                                                   report_time_us(&latest->report)) > 0))
            latest = listener;
    }
    return latest;
}

/* The sets of paths that are in each state. */
struct survey {
    unsigned enabled, backups, used;
    unsigned heard;   /* the receiver that we serve reports on them */
    unsigned working; /* they are heard, and have not stalled */
    /* Backups that have returned reports, but none for LAPSED_NS. They need no video, since their
     * stream headers will find the receiver again. */
    unsigned lapsed;
    bool ever_heard; /* some path has had a report */
};

/* Returns the rate that congestion control allows, less the cost of the loss that is certain. On a
 * new path, reordering is mistaken for loss. So two standard deviations are taken off the estimate,
 * and it counts for no more than the share of the capacity that fails to arrive. */
static double allowed_bps(const struct path *path, const struct listener *listener)
{
    const struct report *report = &listener->report;
    struct uep_channel channel = report->channel;
    channel.loss = MAX(MIN(channel.loss - 1 / sqrt(MAX(channel.samples, 1)),
                           1 - report->arrival_bps / path->capacity_bps),
                       0);
    return path->pacer.rate_bps * path_useful_share(&channel);
}

/* Adds up those paths of `set` that deliver in time. */
static struct path_totals sum_timely(const struct bond *bond, const struct path_view *view,
                                     unsigned set, const struct path_needs *needs)
{
    struct path_totals sum = {.late = true};
    for (unsigned i = 0; i < bond->slots; i++) {
        if (!(set >> i & 1) || !is_timely(&view[i], needs))
            continue;
        sum.late = false;
        sum.useful_bps += allowed_bps(&bond->path[i], view[i].listener);
        sum.delivered_bps += view[i].listener->report.arrival_bps;
    }
    return sum;
}

/* Returns the rate that the main paths must carry to keep the video: what usable video needs, but
 * no more than half of what the user has capped them at. */
static double least_bps_of(const struct bond *bond, unsigned mains, const struct path_needs *needs)
{
    double caps_bps = 0;
    for (unsigned i = 0; i < bond->slots; i++)
        caps_bps += mains >> i & 1 ? bond->path[i].pacer.ceiling_bps : 0;
    return MIN(needs->least_bps, MIN(caps_bps, bond->total.ceiling_bps) / 2);
}

/* Returns the paths to choose from. Normally those are the main paths that work. After a takeover
 * they are the backups, or all working paths if the backups are too narrow as well. This also
 * updates the takeover, and each main path's fault and rate of probes. */
static unsigned find_candidates(struct bond *bond, const struct path_view *view,
                                const struct survey *survey, int64_t now_ns,
                                const struct path_needs *needs)
{
    unsigned mains = survey->enabled & ~survey->backups,
             backups = survey->working & survey->backups;
    double least_bps = least_bps_of(bond, mains, needs);
    struct path_totals main_totals = sum_timely(bond, view, mains, needs);
    if (!(survey->heard & survey->backups) || !mains)
        bond->takeover = (struct takeover){0};
    else if (bond->takeover.active || (survey->heard & mains))
        takeover_update(&bond->takeover, now_ns, &main_totals, least_bps);

    for (unsigned i = 0; i < bond->slots; i++) {
        struct path *path = &bond->path[i];
        bool taken_over = bond->takeover.active && (mains & survey->heard) >> i & 1;
        path->probe_bps = taken_over ? takeover_probe_bps(least_bps) : 0;
        if (!taken_over)
            path->fault = PATH_FAULT_NONE;
        else if (path->fault == PATH_FAULT_NONE)
            path->fault = is_timely(&view[i], needs) ? PATH_FAULT_NARROW : PATH_FAULT_LATE;
    }
    if (!bond->takeover.active)
        return survey->working & mains ? survey->working & mains : survey->working;
    struct path_totals backup_totals = sum_timely(bond, view, survey->backups, needs);
    if (main_totals.late || backup_totals.useful_bps >= least_bps)
        return backups ? backups : survey->heard & survey->backups;
    return survey->working;
}

/* Returns the set of paths to use, which is never empty. If all paths have stalled, those in use
 * are kept, as a single path would be. Without reports, the main paths are used; and if reports
 * have come before, so are the backups that have not lapsed. */
static unsigned choose(const struct bond *bond, const struct path_view *view,
                       const struct survey *survey, unsigned candidates,
                       const struct path_needs *needs)
{
    if (candidates)
        return best_set(bond, view, candidates, survey->used, needs);
    if (survey->heard)
        return survey->used & survey->heard ? survey->used & survey->heard : survey->heard;
    unsigned mains = survey->enabled & ~survey->backups;
    if (mains)
        return survey->ever_heard ? survey->enabled & ~survey->lapsed : mains;
    return survey->enabled ? survey->enabled : 1u << bond->rank[0];
}

void paths_choose(struct bond *bond, int64_t now_ns, const struct path_needs *needs)
{
    const struct listener *latest = bond_is_multipath(bond) ? latest_listener(bond, now_ns) : NULL;
    struct path_view view[WIRE_MAX_PATHS] = {0};
    struct survey survey = {0};
    for (unsigned i = 0; i < bond->slots; i++) {
        const struct path *path = &bond->path[i];
        view[i] = path_view_of(path, now_ns, needs->frame_ns, latest);
        survey.enabled |= (unsigned)path->config.enabled << i;
        survey.backups |= (unsigned)path->config.backup << i;
        survey.heard |= (unsigned)(view[i].listener != NULL) << i;
        survey.working |= (unsigned)view[i].works << i;
        survey.used |= (unsigned)path->used << i;
        survey.lapsed |= (unsigned)(path->config.backup && path->returned_ns &&
                                    now_ns - path->returned_ns > LAPSED_NS)
                         << i;
        survey.ever_heard |= path->heard_bps > 0;
    }
    rank_paths(bond, view);
    unsigned set =
        choose(bond, view, &survey, find_candidates(bond, view, &survey, now_ns, needs), needs);

    /* Without reports the ranking means nothing, so the paths share by their capacities. */
    double bps[WIRE_MAX_PATHS], sum = 0;
    share_ceiling(bond, view, set, bps);
    for (unsigned i = 0; i < bond->slots; i++) {
        if (!survey.heard && set >> i & 1)
            bps[i] = bond->path[i].capacity_bps;
        sum += bps[i];
    }
    for (unsigned i = 0; i < bond->slots; i++) {
        struct path *path = &bond->path[i];
        /* A silent path counts as stalled only while another one works, or if it is disabled. */
        bool stalled = !view[i].works && (survey.working || !path->config.enabled);
        bond->failures += path->used && stalled && view[i].listener
                              ? (double)FRAMES_PER_FAILURE / FAILURE_MEMORY_FRAMES
                              : 0;
        path->stalled = !(set >> i & 1) && (stalled || path->fault != PATH_FAULT_NONE);
        path->stalled |= !path->config.enabled;
        path->used = set >> i & 1;
        path->share = bps[i] / sum;
    }
    /* Move the best path that is in use to the front. */
    for (unsigned i = 1; !bond_best(bond)->used; i++) {
        uint8_t first = bond->rank[0];
        bond->rank[0] = bond->rank[i];
        bond->rank[i] = first;
    }
    if (latest)
        merge(bond, view, latest);
    else
        bond->merged.srtp = NULL;
}

void paths_note_frame(struct bond *bond)
{
    bond->failures -= bond->failures / FAILURE_MEMORY_FRAMES;
}

void paths_add_failure(const struct bond *bond, int64_t now_ns, struct uep_channel *channel)
{
    const struct path *path;
    double largest = 0;
    FOR_EACH_PATH (path, bond)
        largest = MAX(largest, path->share);
    if (largest >= 1)
        return;
    channel->failure_chance = bond_receivers(bond, now_ns)
                                  ? CLAMP(bond->failures, MIN_FAILURE_CHANCE, MAX_FAILURE_CHANCE)
                                  : ONE_WAY_FAILURE_CHANCE;
    channel->failure_share = largest;
}
