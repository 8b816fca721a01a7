#include "tools/emulator/bottleneck.h"

#include "common/base/util.h"

#define TRACE_QUEUE_NS (500 * NS_PER_MS)

/* The first time from `time_ns` on that is in no stall; NEVER_NS if the stall never ends. */
static int64_t after_stall_ns(const struct bottleneck *bottleneck, int64_t time_ns)
{
    const struct schedule *schedule = bottleneck->schedule;
    for (unsigned i = schedule_find(schedule, time_ns); i < schedule->count; i++)
        if (!schedule->step[i].channel[bottleneck->direction].stall)
            return MAX(time_ns, schedule->step[i].start_ns);
    return NEVER_NS;
}

/* A trace's queue cannot be a time, which would foresee its outages: it holds the bytes of that
 * time at the mean rate. */
static bool trace_queue_full(struct bottleneck *bottleneck, int64_t now_ns)
{
    const struct schedule *schedule = bottleneck->schedule;
    int64_t queue_ns = schedule_channel(schedule, FORWARD, now_ns)->queue_ns;
    double mean_bps = schedule->recording.count ? recording_mean_bps(&schedule->recording)
                                                : trace_mean_bps(&schedule->capacity);
    double room = mean_bps / 8 * (double)(queue_ns ? queue_ns : TRACE_QUEUE_NS) / NS_PER_S;
    uint64_t *first = &bottleneck->first_waiting;
    while (*first < bottleneck->packets &&
           bottleneck->waiting[*first % BOTTLENECK_PACKETS].leaves_ns <= now_ns)
        ++*first;
    return *first < bottleneck->packets &&
           (bottleneck->packets - *first == BOTTLENECK_PACKETS ||
            (double)(bottleneck->bytes -
                     bottleneck->waiting[*first % BOTTLENECK_PACKETS].bytes_before) > room);
}

static int64_t pass_trace(struct bottleneck *bottleneck, int64_t open_ns, size_t wire_bytes)
{
    const struct trace *trace = &bottleneck->schedule->capacity;
    const struct recording *recording = &bottleneck->schedule->recording;
    double passed_bytes = recording->count
                              ? recording_bits(recording, open_ns) / 8
                              : (double)trace_slot_from(trace, open_ns) * TRACE_SLOT_BYTES;
    double spent = bottleneck->spent_bytes =
        MAX(bottleneck->spent_bytes, passed_bytes) + (double)wire_bytes;
    int64_t leaves_ns = recording->count
                            ? MAX(recording_time_ns(recording, 8 * spent), open_ns)
                            : trace_slot_ns(trace, ((uint64_t)spent - 1) / TRACE_SLOT_BYTES);
    bottleneck->waiting[bottleneck->packets % BOTTLENECK_PACKETS].leaves_ns = leaves_ns;
    bottleneck->waiting[bottleneck->packets++ % BOTTLENECK_PACKETS].bytes_before =
        bottleneck->bytes;
    bottleneck->bytes += wire_bytes;
    return leaves_ns;
}

int64_t bottleneck_pass(struct bottleneck *bottleneck, int64_t now_ns, size_t wire_bytes,
                        int64_t *wait_ns)
{
    const struct schedule *schedule = bottleneck->schedule;
    int64_t open_ns = after_stall_ns(bottleneck, now_ns);
    if (open_ns == NEVER_NS)
        return NEVER_NS;
    if (bottleneck->direction == FORWARD &&
        (schedule->capacity.count || schedule->recording.count)) {
        if (trace_queue_full(bottleneck, now_ns))
            return NEVER_NS;
        int64_t leaves_ns = pass_trace(bottleneck, open_ns, wire_bytes);
        *wait_ns = leaves_ns - now_ns;
        return leaves_ns;
    }

    int64_t queue_ns = schedule_channel(schedule, bottleneck->direction, now_ns)->queue_ns;
    int64_t start_ns = MAX(open_ns, bottleneck->free_ns);
    if (start_ns - open_ns > (queue_ns ? queue_ns : CHANNEL_QUEUE_NS))
        return NEVER_NS;
    double rate_bps = schedule_channel(schedule, bottleneck->direction, start_ns)->rate_bps;
    bottleneck->free_ns = start_ns;
    if (rate_bps > 0)
        bottleneck->free_ns += (int64_t)(8.0 * NS_PER_S * (double)wire_bytes / rate_bps);
    *wait_ns = start_ns - now_ns;
    return bottleneck->free_ns;
}
