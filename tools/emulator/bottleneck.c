#include "tools/emulator/bottleneck.h"

#include "common/base/util.h"

#define DEEP_QUEUE_NS (500 * NS_PER_MS) /* the default with a trace or with CoDel */

/* The first time from `time_ns` on that is in no stall; NEVER_NS if the stall never ends. */
static int64_t after_stall_ns(const struct bottleneck *bottleneck, int64_t time_ns)
{
    const struct schedule *schedule = bottleneck->schedule;
    for (unsigned i = schedule_find(schedule, time_ns); i < schedule->count; i++)
        if (!schedule->step[i].channel[bottleneck->direction].stall)
            return MAX(time_ns, schedule->step[i].start_ns);
    return NEVER_NS;
}

/* A packet's fate is settled when it is offered, before the packets behind it are known. CoDel is
 * therefore given the backlog that the packet found, in place of the one that it leaves behind. */
static bool codel_drops(struct bottleneck *bottleneck, int64_t now_ns, int64_t head_ns,
                        double backlog_bytes, enum ecn *ecn)
{
    if (!schedule_channel(bottleneck->schedule, bottleneck->direction, now_ns)->codel ||
        !codel_signals(&bottleneck->codel, head_ns, head_ns - now_ns, backlog_bytes))
        return false;
    if (!ecn_is_capable(*ecn))
        return true;
    *ecn = ECN_CE;
    return false;
}

static double trace_backlog_bytes(struct bottleneck *bottleneck, int64_t now_ns)
{
    for (uint64_t *first = &bottleneck->first_waiting; *first < bottleneck->packets; ++*first)
        if (bottleneck->waiting[*first % BOTTLENECK_PACKETS].leaves_ns > now_ns)
            return (double)(bottleneck->bytes -
                            bottleneck->waiting[*first % BOTTLENECK_PACKETS].bytes_before);
    return 0;
}

/* A trace's queue cannot be a time, which would foresee its outages: it holds the bytes of that
 * time at the mean rate. */
static double trace_room_bytes(const struct schedule *schedule, int64_t now_ns)
{
    int64_t queue_ns = schedule_channel(schedule, FORWARD, now_ns)->queue_ns;
    double mean_bps = schedule->recording.count ? recording_mean_bps(&schedule->recording)
                                                : trace_mean_bps(&schedule->capacity);
    return mean_bps / 8 * (double)(queue_ns ? queue_ns : DEEP_QUEUE_NS) / NS_PER_S;
}

static int64_t pass_trace(struct bottleneck *bottleneck, int64_t now_ns, int64_t open_ns,
                          size_t wire_bytes, enum ecn *ecn, int64_t *wait_ns)
{
    double backlog_bytes = trace_backlog_bytes(bottleneck, now_ns);
    if (bottleneck->packets - bottleneck->first_waiting == BOTTLENECK_PACKETS ||
        backlog_bytes > trace_room_bytes(bottleneck->schedule, now_ns))
        return NEVER_NS;
    const struct trace *trace = &bottleneck->schedule->capacity;
    const struct recording *recording = &bottleneck->schedule->recording;
    double passed_bytes = recording->count
                              ? recording_bits(recording, open_ns) / 8
                              : (double)trace_slot_from(trace, open_ns) * TRACE_SLOT_BYTES;
    double spent = MAX(bottleneck->spent_bytes, passed_bytes) + (double)wire_bytes;
    int64_t leaves_ns = recording->count
                            ? MAX(recording_time_ns(recording, 8 * spent), open_ns)
                            : trace_slot_ns(trace, ((uint64_t)spent - 1) / TRACE_SLOT_BYTES);
    if (codel_drops(bottleneck, now_ns, leaves_ns, backlog_bytes, ecn))
        return NEVER_NS;
    bottleneck->spent_bytes = spent;
    bottleneck->waiting[bottleneck->packets % BOTTLENECK_PACKETS].leaves_ns = leaves_ns;
    bottleneck->waiting[bottleneck->packets++ % BOTTLENECK_PACKETS].bytes_before =
        bottleneck->bytes;
    bottleneck->bytes += wire_bytes;
    *wait_ns = leaves_ns - now_ns;
    return leaves_ns;
}

static int64_t pass_rate(struct bottleneck *bottleneck, int64_t now_ns, int64_t open_ns,
                         size_t wire_bytes, enum ecn *ecn, int64_t *wait_ns)
{
    const struct schedule *schedule = bottleneck->schedule;
    const struct channel *channel = schedule_channel(schedule, bottleneck->direction, now_ns);
    int64_t default_ns = channel->codel ? DEEP_QUEUE_NS : CHANNEL_QUEUE_NS;
    int64_t start_ns = MAX(open_ns, bottleneck->free_ns);
    if (start_ns - open_ns > (channel->queue_ns ? channel->queue_ns : default_ns))
        return NEVER_NS;
    double rate_bps = schedule_channel(schedule, bottleneck->direction, start_ns)->rate_bps;
    double backlog_bytes = rate_bps / 8 * (double)(start_ns - open_ns) / NS_PER_S;
    if (codel_drops(bottleneck, now_ns, start_ns, backlog_bytes, ecn))
        return NEVER_NS;
    bottleneck->free_ns = start_ns;
    if (rate_bps > 0)
        bottleneck->free_ns += (int64_t)(8.0 * NS_PER_S * (double)wire_bytes / rate_bps);
    *wait_ns = start_ns - now_ns;
    return bottleneck->free_ns;
}

int64_t bottleneck_pass(struct bottleneck *bottleneck, int64_t now_ns, size_t wire_bytes,
                        enum ecn *ecn, int64_t *wait_ns)
{
    const struct schedule *schedule = bottleneck->schedule;
    int64_t open_ns = after_stall_ns(bottleneck, now_ns);
    if (open_ns == NEVER_NS)
        return NEVER_NS;
    if (bottleneck->direction == FORWARD && (schedule->capacity.count || schedule->recording.count))
        return pass_trace(bottleneck, now_ns, open_ns, wire_bytes, ecn, wait_ns);
    return pass_rate(bottleneck, now_ns, open_ns, wire_bytes, ecn, wait_ns);
}
