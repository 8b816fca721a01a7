#include "sender/link/policer.h"
#include "common/base/util.h"

#include <math.h>

#define WATCH_PACKETS 150
#define WATCH_SECONDS 0.4
#define TEST_PACKETS 100
#define TEST_SHARE 0.93
#define SETTLE_SHARE 0.98
#define AGREEMENT 0.2
#define HEAVY_LOSS 0.47
#define FIRST_BACKOFF_NS (4 * NS_PER_S)
#define LAST_BACKOFF_NS (120 * NS_PER_S)

void policer_reset_watch(struct policer *policer, const struct delivery_totals *mark)
{
    if (policer->state == POLICER_WATCHING)
        policer->from = *mark;
}

static double deviation(double loss, double packets)
{
    return sqrt(MAX(loss, 1 / packets) * (1 - loss) / packets);
}

/* A policer spaces its drops evenly, so fewer follow one another than chance would give. From half
 * upwards that sign fades, and any such loss is worth a test. */
static bool suspicious(const struct policer *policer, const struct delivery *span,
                       const struct uep_channel *channel)
{
    if (policer->cap_bps > 0)
        return span->loss >
               policer->radio_loss + 2.5 * deviation(policer->radio_loss, span->packets) + 0.01;
    double losses = channel->loss * channel->samples;
    if (span->loss < 0.03 || losses < 20)
        return false;
    double followed = 1 - 1 / MAX(channel->burst, 1);
    return span->loss > HEAVY_LOSS ||
           followed < channel->loss - 3.5 * deviation(channel->loss, losses);
}

static void judge(struct policer *policer, int64_t now_ns, const struct delivery *test)
{
    /* Under a policer, what gets through does not fall with the rate until the policer is idle. */
    const struct delivery *before = &policer->before;
    bool policed = test->loss < before->loss - 2 * deviation(before->loss, TEST_PACKETS) &&
                   test->loss < before->loss * 0.7 + 0.01;
    if (policed ||
        (policer->found_ns &&
         test->loss <= policer->radio_loss + 2 * deviation(policer->radio_loss, test->packets))) {
        double cap_bps = SETTLE_SHARE * before->delivered_bps / (1 - test->loss);
        policer->confirmed = fabs(cap_bps - policer->cap_bps) < AGREEMENT * cap_bps;
        policer->radio_loss = test->loss;
        policer->cap_bps = cap_bps;
        policer->found_ns = now_ns;
        policer->backoff_ns = 0;
    } else {
        policer->cap_bps = 0;
        policer->found_ns = 0;
        policer->backoff_ns = CLAMP(2 * policer->backoff_ns, FIRST_BACKOFF_NS, LAST_BACKOFF_NS);
    }
    policer->retry_ns = now_ns + policer->backoff_ns;
}

/* The cap rises ever faster, so that a policer that has been lifted is soon left behind. A loss
 * that merely ended during the test looks the same, so until a second test agrees it rises at once.
 */
static double cap_now(const struct policer *policer, int64_t now_ns)
{
    double seconds = (double)(now_ns - policer->found_ns) / NS_PER_S;
    return policer->cap_bps > 0
               ? policer->cap_bps * (1 + (policer->confirmed ? 0.002 : 1.5) * pow(seconds, 3))
               : INFINITY;
}

double policer_update(struct policer *policer, int64_t now_ns, const struct delivery_totals *mark,
                      const struct uep_channel *channel, uint64_t next_counter, double ceiling_bps)
{
    struct delivery span = delivery_between(&policer->from, mark);
    if (policer->state == POLICER_WATCHING && span.packets >= WATCH_PACKETS &&
        span.seconds >= WATCH_SECONDS) {
        policer->from = *mark;
        if (now_ns >= policer->retry_ns && suspicious(policer, &span, channel)) {
            policer->state = POLICER_SLOWING;
            policer->before = span;
            /* Frames already planned leave at the old size, so the first packets are not counted.
             */
            policer->slow_counter = next_counter + 10;
        } else if (cap_now(policer, now_ns) > 2 * ceiling_bps) {
            policer->cap_bps = 0;
            policer->found_ns = 0;
        }
    } else if (policer->state == POLICER_SLOWING && mark->counter >= policer->slow_counter) {
        policer->state = POLICER_TESTING;
        policer->from = *mark;
    } else if (policer->state == POLICER_TESTING && span.packets >= TEST_PACKETS) {
        judge(policer, now_ns, &span);
        policer->state = POLICER_WATCHING;
        policer->from = *mark;
    }
    if (policer->state == POLICER_WATCHING)
        return cap_now(policer, now_ns);
    return TEST_SHARE * policer->before.delivered_bps /
           (1 - (policer->found_ns ? policer->radio_loss : 0));
}
