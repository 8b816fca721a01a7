/* The width is the lower of two rates. One is measured from the arrival times of trains. The other
 * is a limit that starts low and rises in steps, and falls when trains lose their ends. */
#include "sender/link/width.h"

#include "common/base/util.h"

#include <math.h>

/* Trains leave at up to this many times the measured width. A train then queues for at most half of
 * its time on the link. The gain falls to the second value on a link that is no wider than the
 * rate, where trains take longest and a shallow queue would overflow. */
#define PEAK_GAIN 2
#define NARROW_PEAK_GAIN 1.25
/* At this many times the ceiling a frame leaves in about a millisecond, and more gains nothing. */
#define MAX_CEILINGS 32
/* The least transit is taken over one to two periods of this length. That includes several stream
 * headers, which are too small to take time on the link, and two clocks drift apart by under half a
 * millisecond in it. */
#define TRANSIT_PERIOD_NS (2 * NS_PER_S)

/* The limit rises after this many trains without signs of loss. It doubles, but takes the smaller
 * step near a rate that has failed. */
#define TRAINS_PER_STEP 4
#define STEP 2
#define CAREFUL_STEP 1.25
/* After a failure the limit is held for the first of these times. Each further failure multiplies
 * that by HOLD_GROWTH, up to the second. On a link without radio loss, a second failure is no
 * chance, and the time grows by the square of that. */
#define FIRST_HOLD_NS (500 * NS_PER_MS)
#define LAST_HOLD_NS (120 * NS_PER_S)
#define HOLD_GROWTH 4

/* The test for loss looks for a link that cuts short at least this share of the trains. It accepts
 * that at these odds over radio loss, and the limit does not rise above the lower odds. */
#define CUT_SHARE 0.2
#define FAILURE_ODDS 100
#define SUSPICION_ODDS 4
/* The share of trains that the radio damages more in one half is a mean over at most this many. It
 * counts as at least this much, so that one burst of loss on a clean link is not a failure. */
#define HEAD_MEMORY_TRAINS 64
#define MIN_HEAD_SHARE 0.02

static double measured_bps(const struct width *width)
{
    unsigned count = (unsigned)MIN(width->samples, WIDTH_SAMPLES);
    double median_bps = 0;
    for (unsigned i = 0; i < count; i++) {
        unsigned lower = 0;
        for (unsigned j = 0; j < count; j++)
            lower += width->sample_bps[j] < width->sample_bps[i];
        if (2 * lower < count)
            median_bps = MAX(median_bps, width->sample_bps[i]);
    }
    return median_bps;
}

double width_bps(const struct width *width)
{
    return MIN(measured_bps(width), width->limit_bps);
}

double width_peak_bps(const struct width *width, double rate_bps)
{
    double known_bps = MAX(measured_bps(width), rate_bps);
    double peak_bps = CLAMP(known_bps / rate_bps, NARROW_PEAK_GAIN, PEAK_GAIN) * known_bps;
    return width->limit_bps > 0 ? MAX(MIN(peak_bps, width->limit_bps), rate_bps) : peak_bps;
}

void width_note_packet(struct width *width, const struct pacer *pacer, int64_t due_ns)
{
    if (!width->trains || due_ns != width->due_ns) {
        if (width->limit_bps <= 0)
            width->limit_bps = PEAK_GAIN * pacer->rate_bps;
        width->train[width->trains++ % WIDTH_TRAINS] = (struct train){
            .first = pacer->counter, .peak_bps = width_peak_bps(width, pacer->rate_bps)};
        width->due_ns = due_ns;
    }
    width->train[(width->trains - 1) % WIDTH_TRAINS].last = pacer->counter;
    if (width->trains - width->judged > WIDTH_TRAINS)
        width->judged = width->trains - WIDTH_TRAINS;
}

/* Transits are kept modulo 2^32 microseconds, as reports give arrival times. */
static uint32_t lesser_transit_us(uint32_t one, uint32_t other)
{
    return (int32_t)(one - other) < 0 ? one : other;
}

/* Returns how much longer than the path's least transit the report's newest packet took. */
static int64_t measure_wait_ns(struct width *width, int64_t now_ns, const struct report *report,
                               const struct sent_packet *newest)
{
    uint32_t *least_us = width->least_transit_us;
    uint32_t transit_us = report->arrival_us - (uint32_t)(newest->time_ns / NS_PER_US);
    uint32_t quickest_us = transit_us - (uint32_t)(report->quicker_ns / NS_PER_US);
    if (now_ns >= width->period_end_ns) {
        bool recent = width->period_end_ns && now_ns - width->period_end_ns < TRANSIT_PERIOD_NS;
        least_us[1] = recent ? least_us[0] : quickest_us;
        least_us[0] = quickest_us;
        width->period_end_ns = now_ns + TRANSIT_PERIOD_NS;
    }
    least_us[0] = lesser_transit_us(least_us[0], quickest_us);
    return (int64_t)(transit_us - lesser_transit_us(least_us[0], least_us[1])) * NS_PER_US;
}

/* If the report's newest packet is in the second half of a train, the link has carried the train up
 * to there since it began. A train that fell behind the peak rate because our own pacer held it
 * back gives a low sample, which is right, since its frame was that slow to arrive. */
static void take_sample(struct width *width, uint64_t highest, int64_t wait_ns,
                        const struct pacer *pacer)
{
    for (uint64_t at = width->judged; at < width->trains && highest > width->sampled; at++) {
        const struct train *train = &width->train[at % WIDTH_TRAINS];
        const struct sent_packet *first = pacer_find(pacer, train->first);
        if (!first || highest > train->last || 2 * highest < train->first + train->last)
            continue;
        const struct sent_packet *newest = pacer_find(pacer, highest);
        uint64_t bytes =
            newest->bytes_before + pacer_packet_bytes(pacer, highest) - first->bytes_before;
        int64_t took_ns = MAX(newest->time_ns - first->time_ns + wait_ns, NS_PER_US);
        width->sample_bps[width->samples++ % WIDTH_SAMPLES] =
            8.0 * NS_PER_S * (double)bytes / (double)took_ns;
        width->sampled = train->last;
    }
}

static void set_limit(struct width *width, double limit_bps)
{
    width->limit_bps = limit_bps;
    width->first_at_limit = width->trains;
}

/* Returns how many more packets the train lost in its second half than in its first, as a share of
 * the whole train. */
static double excess_tail_loss(const struct train *train, const struct report *report,
                               uint64_t highest)
{
    int excess = 0;
    for (uint64_t head = train->first, tail = train->last; head < tail; head++, tail--)
        excess += report_lacks(report, highest - tail) - report_lacks(report, highest - head);
    return excess / (double)(train->last - train->first + 1);
}

/* Radio loss damages either half of a train equally often, and a policer or a full queue only the
 * second. So the trains that lost more in their first half show how often the opposite happens by
 * chance, and Page's CUSUM test finds when it happens more often than that. */
static void weigh_loss(struct width *width, double excess)
{
    double chance = MAX(width->head_share, MIN_HEAD_SHARE);
    double ratio = 1 - CUT_SHARE + (excess > 0 ? CUT_SHARE / chance : 0);
    width->evidence = excess < 0 ? 0 : MAX(width->evidence + log(ratio), 0);
    width->head_share +=
        ((excess < 0) - width->head_share) / (double)MIN(width->judged + 1, HEAD_MEMORY_TRAINS);
}

/* Lowers the limit or raises it, after a train with that excess of loss at its end. */
static void adjust_limit(struct width *width, int64_t now_ns, const struct train *train,
                         double excess, const struct pacer *pacer)
{
    if (width->evidence > log(FAILURE_ODDS)) {
        width->evidence = 0;
        width->failed_bps = train->peak_bps;
        int64_t growth = HOLD_GROWTH * (width->head_share < MIN_HEAD_SHARE ? HOLD_GROWTH : 1);
        width->hold_ns = CLAMP(growth * width->hold_ns, FIRST_HOLD_NS, LAST_HOLD_NS);
        width->hold_until_ns = now_ns + width->hold_ns;
        double kept = CLAMP(1 - 2 * excess, 1.0 / STEP, 1 / CAREFUL_STEP);
        set_limit(width, MAX(kept * train->peak_bps, pacer->rate_bps));
        return;
    }
    bool limiting = width->limit_bps < PEAK_GAIN * measured_bps(width);
    if (width->judged < width->first_at_limit + TRAINS_PER_STEP || now_ns < width->hold_until_ns ||
        width->evidence > log(SUSPICION_ODDS) || !limiting)
        return;
    /* A failure that does not recur a careful step further on was chance, or has been cured. */
    if (width->limit_bps > CAREFUL_STEP * width->failed_bps) {
        width->failed_bps = 0;
        width->hold_ns = 0;
    }
    set_limit(width, MIN(width->limit_bps * (width->failed_bps > 0 ? CAREFUL_STEP : STEP),
                         MAX_CEILINGS * pacer->ceiling_bps));
}

void width_update(struct width *width, int64_t now_ns, const struct report *report,
                  uint64_t highest, const struct pacer *pacer)
{
    const struct sent_packet *newest = pacer_find(pacer, highest);
    if (!newest)
        return;
    /* Another receiver has another clock, and perhaps another link. */
    if (!report_same_receiver(report->receiver, width->receiver))
        *width = (struct width){0};
    width->receiver = report->receiver;
    take_sample(width, highest, measure_wait_ns(width, now_ns, report, newest), pacer);

    /* A train is judged once a later one has begun, and its packets have had the time to arrive out
     * of order. Those that left before the limit last changed say nothing about it. */
    while (width->judged + 1 < width->trains) {
        const struct train *train = &width->train[width->judged % WIDTH_TRAINS];
        const struct sent_packet *last = pacer_find(pacer, train->last);
        if (last && (train->last > highest ||
                     last->time_ns > newest->time_ns + report->held_ns - report->reorder_ns))
            break;
        if (width->judged++ < width->first_at_limit)
            continue;
        double excess = excess_tail_loss(train, report, highest);
        weigh_loss(width, excess);
        adjust_limit(width, now_ns, train, excess, pacer);
    }
}
