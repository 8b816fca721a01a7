#include "tools/emulator/netem.h"

#include "common/base/util.h"

#include <errno.h>
#include <math.h>

#define PACKET_BYTES 1228 /* the default size, with IPv4 and UDP headers */
#define ETHERNET_BYTES 14
#define UNLIMITED_PACKETS 100000

static void print_channel(const struct channel *channel, FILE *out)
{
    /* netem's jitter goes both ways, and its limit counts the packets that it is only delaying. */
    int64_t delay_ns = channel->delay_ns + channel->jitter_ns / 2;
    fprintf(out, "\tdelay %lldus %lldus", (long long)(delay_ns / NS_PER_US),
            (long long)(channel->jitter_ns / 2 / NS_PER_US));
    double held_s =
        (double)(delay_ns + (channel->queue_ns ? channel->queue_ns : CHANNEL_QUEUE_NS)) / NS_PER_S;
    fprintf(out, " limit %.0f",
            channel->rate_bps > 0 ? ceil(held_s * channel->rate_bps / 8 / PACKET_BYTES) + 4
                                  : UNLIMITED_PACKETS);

    /* netem loses packets before its bottleneck, so that they take none of its time. */
    if (channel->rate_bps > 0)
        fprintf(out, " rate %.0fbit %d", channel->rate_bps * MAX(1 - channel->loss, 0.01),
                -ETHERNET_BYTES);
    struct markov chain = markov_gilbert(channel->loss, channel->burst);
    if (channel->burst > 0 && channel->loss > 0 && channel->loss < 1)
        fprintf(out, " loss gemodel %.6f%% %.6f%% 100%% 0%%", 100 * chain.to_bad,
                100 * chain.to_good);
    else if (channel->loss > 0)
        fprintf(out, " loss random %.6f%%", 100 * channel->loss);

    /* It flips one bit in a packet, so only the share of damaged packets can be matched. */
    struct channel errors = *channel;
    double damaged, burst, ser;
    errors.loss = 0;
    channel_effective(&errors, PACKET_BYTES - 28, false, &damaged, &burst, &ser);
    if (damaged > 0)
        fprintf(out, " corrupt %.6f%%", 100 * damaged);
    if (channel->duplicate > 0)
        fprintf(out, " duplicate %.6f%%", 100 * channel->duplicate);
}

static const char *beyond_netem(const struct channel *channel)
{
    return channel->police_bps > 0            ? "policer"
           : channel->codel                   ? "CoDel"
           : channel->ecn != CHANNEL_ECN_KEEP ? "fault of ECN"
           : channel->stall                   ? "stall"
           : channel->rival                   ? "rival"
           : channel->mtu_bytes > 0           ? "mtu"
                                              : NULL;
}

int netem_print(const struct schedule *schedule, FILE *out, struct error *error)
{
    const struct step *end = schedule->step + schedule->count;
    if (schedule->recording.count)
        return error_set(error, -ENOTSUP,
                         "netem plays no recorded or generated link; use uepcast link");
    for (const struct step *step = schedule->step; step < end; step++)
        for (enum direction d = FORWARD; d <= RETURN; d++)
            if (beyond_netem(&step->channel[d]))
                return error_set(error, -ENOTSUP, "netem has no %s; try \"%s\" with uepcast link",
                                 beyond_netem(&step->channel[d]), step->text);
    for (const struct step *step = schedule->step; step < end; step++) {
        fprintf(out, "%lld", (long long)(step->start_ns / NS_PER_MS));
        print_channel(&step->channel[FORWARD], out);
        print_channel(&step->channel[RETURN], out);
        fputc('\n', out);
    }
    return 0;
}
