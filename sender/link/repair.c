/* Follows each slice of a repairable frame through the reports, counts for each block how many have
 * arrived, are lost or are pending, and queues repair slices for the shortfall. It also keeps a
 * record of how often repair succeeds, which tells the allocator how much parity it can
 * leave out. */
#include "sender/link/repair.h"
#include "sender/link/repair_round.h"

#include <math.h>

/* The least time from a loss to its report: the rest of its burst, and the wait for a report. */
#define NOTICE_NS (8 * NS_PER_MS)
/* Repair is chosen if this many rounds fit into the spare time, since interleaving does better with
 * fewer. Deeper interleaving does better still, so each unit of depth that the spare time would
 * allow adds to the rounds needed, up to a limit. */
#define ROUNDS_TO_START 1.1
#define ROUNDS_PER_DEPTH 0.1
#define MAX_ROUNDS_NEEDED 2.5
/* Once repair is on, it stays on with this many rounds fewer. */
#define HYSTERESIS_ROUNDS 0.2
/* Repair is off if this share of the reports is lost. */
#define MAX_RETURN_LOSS 0.6
/* A round includes at most this much queueing. A longer queue soon drains, and should not
 * turn repair off. */
#define USUAL_QUEUE_NS (20 * NS_PER_MS)
/* The prior estimate of repair's failures weighs as much as this many real frames. It counts on at
 * most this many rounds. */
#define PRIOR_FRAMES 12
#define PRIOR_MAX_ROUNDS 4
/* The record of outcomes covers about this many frames that needed repair. It also fades by this
 * share with every frame that is planned. */
#define MEMORY_FRAMES 150
#define FADE_PER_FRAME 0.005
/* While repair is on, the share of frames that it is expected to save stays within these bounds. */
#define MIN_RELIANCE 0.01
#define MAX_RELIANCE 0.985
/* Repair's share of the rate is a moving average over about this many frames, with this limit. */
#define SHARE_MEMORY_FRAMES 24
#define MAX_SHARE 0.6
/* Idle time is used only for a block whose risk, in expected lost slices, is above this. */
#define MIN_RISK 1e-3
/* A receiver that has seen a loss reports every 2 ms. A probe waits for a round trip and this. */
#define PROBE_WAIT_NS (3 * NS_PER_MS)

int64_t repair_round_ns(const struct listener *listener)
{
    return MIN(listener->round_trip_ns,
               congestion_delay(&listener->congestion)->base_round_trip_ns + USUAL_QUEUE_NS) +
           listener->report.reorder_ns + MAX(NOTICE_NS, listener->report_gap_ns / 3);
}

double repair_plan(struct repair *repair, const struct listener *listener, int64_t send_ns,
                   int64_t spare_ns)
{
    double rounds = listener ? (double)spare_ns / (double)repair_round_ns(listener) : 0;
    double needed = MIN(ROUNDS_TO_START + ROUNDS_PER_DEPTH * (double)spare_ns / (double)send_ns,
                        MAX_ROUNDS_NEEDED);
    repair->active = listener && rounds >= needed - (repair->active ? HYSTERESIS_ROUNDS : 0) &&
                     listener->return_loss < MAX_RETURN_LOSS;
    if (!repair->active)
        return 0;
    /* Failures bring more parity, after which few frames need repair and there are few new
     * outcomes. So the old ones must fade with time, or reliance on repair would never return. */
    repair->failed *= 1 - FADE_PER_FRAME;
    repair->needed *= 1 - FADE_PER_FRAME;
    /* The chance that a round fails is guessed from the loss in each direction. That gives a prior,
     * which the real outcomes outweigh as they accumulate. */
    double round_fails =
        MIN(0.05 + 1.5 * listener->report.channel.loss + listener->return_loss / 2, 1);
    double failure =
        (repair->failed + PRIOR_FRAMES * pow(round_fails, MIN(rounds, PRIOR_MAX_ROUNDS))) /
        (repair->needed + PRIOR_FRAMES);
    return CLAMP(1 - failure, MIN_RELIANCE, MAX_RELIANCE);
}

void repair_sample(struct repair *repair, const struct interleaver *interleaver,
                   const struct pacer *pacer)
{
    double all = (double)(pacer->bytes - repair->sampled_bytes);
    double repairs = (double)(interleaver->repair_bytes - repair->sampled_repair_bytes);
    if (all > 0)
        repair->share += (MIN(repairs / all, MAX_SHARE) - repair->share) / SHARE_MEMORY_FRAMES;
    repair->sampled_bytes = pacer->bytes;
    repair->sampled_repair_bytes = interleaver->repair_bytes;
}

/* The slices of one block, repair slices included. */
struct slice_counts {
    unsigned arrived, lost;
    unsigned pending; /* unsent, or perhaps still on their way */
    unsigned timely;  /* those that arrived and had left by the end of the frame's window */
};

/* Once a report shows whether a slice's packet arrived, replaces the packet's identifier in `*fate`
 * by that result. It must be stored, because reports list only recent packets. A missing packet is
 * lost once it has had the time to arrive out of order. Returns true if the slice is still in a
 * path that has stalled: it then counts as lost, although it may yet arrive. */
static bool follow_slice(uint64_t *fate, const struct bond *bond, int64_t end_ns)
{
    if (*fate >> SLICE_PATH_SHIFT >= WIRE_MAX_PATHS)
        return false;
    const struct path *path = &bond->path[*fate >> SLICE_PATH_SHIFT];
    const struct listener *listener = path->reporter;
    uint64_t counter = *fate & ((UINT64_C(1) << SLICE_PATH_SHIFT) - 1);
    const struct sent_packet *sent =
        listener && counter <= listener->highest ? pacer_find(&path->pacer, counter) : NULL;
    if (!sent)
        return path->stalled;

    const struct report *report = &listener->report;
    const struct sent_packet *newest = pacer_find(&path->pacer, listener->highest);
    /* After a long silence no report can list the packet any more, so it is replaced. */
    bool forgotten = listener->highest - counter >= REPORT_MAX_ACKS;
    if (!forgotten && !report_lacks(report, listener->highest - counter))
        *fate = sent->time_ns <= end_ns + REPAIR_GRACE_NS ? SLICE_TIMELY : SLICE_LATE;
    else if (forgotten ||
             (newest && sent->time_ns <= newest->time_ns + report->held_ns - report->reorder_ns))
        *fate = SLICE_LOST;
    return false;
}

static struct slice_counts count_slices(const struct queued_frame *queued, unsigned block,
                                        const struct bond *bond)
{
    struct slice_counts counts = {0};
    for (unsigned index = 0; index < queued->frame->shape.slices + queued->repairs[block].queued;
         index++) {
        uint64_t *fate = &queued->fates[block][index];
        bool in_stalled_path = follow_slice(fate, bond, queued->frame->order.end_ns);
        counts.timely += *fate == SLICE_TIMELY;
        if (*fate == SLICE_LOST || in_stalled_path)
            counts.lost++;
        else if (*fate == SLICE_TIMELY || *fate == SLICE_LATE)
            counts.arrived++;
        else
            counts.pending++;
    }
    return counts;
}

/* Ends a frame's repair, and counts the outcome if the frame relied on repair and needed it. */
static void record_outcome(struct repair *repair, struct queued_frame *queued, bool whole)
{
    if (queued->needed_repair && queued->frame->order.repair_first) {
        repair->needed += 1 - repair->needed / MEMORY_FRAMES;
        repair->failed += !whole - repair->failed / MEMORY_FRAMES;
    }
    queued->closed = true;
}

/* Queues a round of repair for each block of the frame that lacks slices. */
static void answer_frame(struct repair *repair, struct queued_frame *queued,
                         const struct listener *listener, const struct bond *bond, int64_t now_ns)
{
    const struct protected_frame *frame = queued->frame;
    unsigned needed = protect_slices_needed(frame, frame->plan.count - 1);
    /* The window allows for the usual spread of the delay. Only a longer queue shortens it. */
    int64_t left_ns = frame->order.end_ns + REPAIR_GRACE_NS - now_ns -
                      MAX(listener->report.queue_ns - listener->report.spread_ns, 0);
    double slice_ns = 8.0 * NS_PER_S * (double)frame->stride / bond_best(bond)->pacer.rate_bps;
    /* This many more slices of each block can leave before the frame is given up. */
    double affordable =
        (double)(left_ns + frame->order.overtime_ns) / slice_ns / frame->shape.blocks;
    bool whole = true, timely = true, pending = false;
    for (unsigned block = 0; block < frame->shape.blocks; block++) {
        struct slice_counts counts = count_slices(queued, block, bond);
        unsigned have = counts.arrived + counts.pending, piece = frame->plan.count - 1;
        /* If there is no time to complete the frame, aim for as many pieces as possible. */
        while (piece && protect_slices_needed(frame, piece) > have + MAX(affordable, 0))
            piece--;
        unsigned target = protect_slices_needed(frame, piece);
        unsigned room = RS_MAX_ROWS - frame->shape.slices - queued->repairs[block].queued;
        unsigned missing = target > have + affordable ? 0 : target - MIN(have, target);
        struct round_terms terms = {.missing = missing,
                                    .pending = counts.pending,
                                    .indivisible = frame->order.indivisible,
                                    .slice_ns = slice_ns * frame->shape.blocks,
                                    .left_ns = left_ns,
                                    .round_ns = repair_round_ns(listener)};
        struct repair_round round = repair_round_plan(&terms, &listener->report.channel);
        queued->repairs[block].queued += (uint8_t)MIN(round.slices, room);
        if (round.last)
            queued->repair_end_ns = now_ns + left_ns;
        queued->needed_repair |= have < needed;
        if (have < needed && !frame->order.persistent &&
            (double)left_ns < (needed - have) * slice_ns * frame->shape.blocks)
            repair->overdue = MAX(repair->overdue, frame->order.number + 1);
        whole &= counts.arrived >= needed;
        timely &= counts.timely >= needed;
        pending |= counts.pending + MIN(round.slices, room) > 0;
    }
    /* A frame is finished when it is whole, or when nothing is pending and no more will be sent.
     * With overtime, success depends on when its slices left, since their report may come late. */
    if (whole || (!pending && (frame->order.persistent || left_ns + frame->order.overtime_ns < 0)))
        record_outcome(repair, queued, frame->order.overtime_ns ? timely : whole);
}

void repair_answer(struct repair *repair, struct interleaver *interleaver,
                   const struct listener *listener, const struct bond *bond, int64_t now_ns)
{
    for (struct queued_frame *queued = interleaver->queued;
         queued < interleaver->queued + interleaver->count; queued++)
        if (queued->fates && !queued->closed)
            answer_frame(repair, queued, listener, bond, now_ns);
}

void repair_note_packet(struct repair *repair, const struct listener *listener, int64_t now_ns)
{
    repair->probe_ns = listener && repair->offered ? now_ns + listener->round_trip_ns +
                                                         listener->report.reorder_ns + PROBE_WAIT_NS
                                                   : 0;
}

void repair_probe(struct repair *repair, struct interleaver *interleaver, const struct bond *bond,
                  int64_t now_ns)
{
    if (!repair->probe_ns || now_ns < repair->probe_ns)
        return;
    repair->probe_ns = 0;
    for (struct queued_frame *queued = interleaver->queued;
         queued < interleaver->queued + interleaver->count; queued++) {
        const struct protected_frame *frame = queued->frame;
        bool is_open = queued->fates && !queued->closed && queued->sent == queued->total &&
                       now_ns < frame->order.end_ns + frame->order.overtime_ns;
        for (unsigned block = 0; is_open && frame->order.in_burst && block < frame->shape.blocks;
             block++) {
            struct slice_counts counts = count_slices(queued, block, bond);
            unsigned needed = protect_slices_needed(frame, frame->plan.count - 1);
            unsigned room = RS_MAX_ROWS - frame->shape.slices - queued->repairs[block].queued;
            /* One more slice than a usual burst of loss takes is likely to bring a report. */
            if (counts.lost && counts.arrived < needed &&
                queued->repairs[block].queued == queued->repairs[block].sent)
                queued->repairs[block].queued +=
                    (uint8_t)MIN(ceil(frame->order.channel.burst) + 1, room);
        }
    }
}

void repair_use_idle(struct interleaver *interleaver, const struct listener *listener,
                     const struct bond *bond, int64_t now_ns)
{
    uint8_t *riskiest = NULL;
    double highest_risk = MIN_RISK;
    for (struct queued_frame *queued = interleaver->queued;
         queued < interleaver->queued + interleaver->count; queued++) {
        const struct protected_frame *frame = queued->frame;
        int64_t left_ns = frame->order.end_ns - now_ns;
        for (unsigned block = 0; queued->fates && frame->order.repair_first && !queued->closed &&
                                 left_ns > 0 && block < frame->shape.blocks;
             block++) {
            struct slice_counts counts = count_slices(queued, block, bond);
            double spare = (double)counts.arrived + counts.pending -
                           protect_slices_needed(frame, frame->plan.count - 1);
            /* The risk is the number of pending slices that we expect to lose. It is discounted for
             * the spare slices that the block has, and for the rounds of repair that still fit. */
            double risk = counts.pending * frame->order.channel.loss *
                          exp(-spare / MAX(frame->order.channel.burst, 1) -
                              2.0 * (double)left_ns / (double)repair_round_ns(listener));
            if (risk > highest_risk && spare >= 0 && spare < counts.pending &&
                frame->shape.slices + queued->repairs[block].queued < RS_MAX_ROWS) {
                highest_risk = risk;
                riskiest = &queued->repairs[block].queued;
            }
        }
    }
    if (riskiest)
        ++*riskiest;
    interleaver->idle_repairs += riskiest != NULL;
}
