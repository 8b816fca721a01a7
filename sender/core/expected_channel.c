/* Gives the channel that frames are protected against. That is what the receivers report, adjusted
 * for risks that their reports do not show; or an assumed channel while there are too
 * few reports. */
#include "sender/core/state.h"
#include "sender/link/path_choice.h"

/* The channel that is assumed without reports or --assume: the share of packets lost, the mean
 * length of a burst in packets, and with --salvage the share of wrong bytes. */
#define DEFAULT_LOSS 0.05
#define DEFAULT_BURST 2
#define DEFAULT_SALVAGE_SER 1e-3
/* An assumed channel is trusted as much as an estimate from this many packets. */
#define ASSUMED_SAMPLES 3000
/* An estimate from fewer packets than this is blended with the assumed channel. */
#define TRUSTED_SAMPLES 60

/* The chance that a frame meets far more symbol errors than were reported. Protecting against it
 * costs under 0.1 dB on a steady link. */
#define CHANGE_CHANCE 0.003
/* After a large change of the symbol error rate, the chance is this high for this long. */
#define UNSTABLE_CHANCE 0.03
#define UNSTABLE_NS (10 * NS_PER_S)
/* A change is large if the rate rises or falls by more than this factor. */
#define CHANGE_RATIO 3
/* In that comparison, lower symbol error rates count as this one. */
#define LEAST_SER 3e-4

static struct uep_channel assumed_channel(const struct sender *sender)
{
    const struct sender_config *config = &sender->config;
    struct uep_channel channel = {.loss = DEFAULT_LOSS,
                                  .burst = DEFAULT_BURST,
                                  .ser = config->salvage ? DEFAULT_SALVAGE_SER : 0,
                                  .samples = ASSUMED_SAMPLES};
    if (config->tuning.has_assume)
        channel_effective(&config->tuning.assume, config->packet_bytes, config->salvage,
                          &channel.loss, &channel.burst, &channel.ser);
    return channel;
}

/* Returns the channel to expect as long as no path fails. */
static struct uep_channel estimated_channel(const struct sender *sender, int64_t now_ns)
{
    struct uep_channel assumed = assumed_channel(sender);
    if (!bond_receivers(&sender->bond, now_ns))
        return assumed;

    struct uep_channel channel = bond_channel(&sender->bond, now_ns);
    if (!sender->config.salvage)
        channel.ser = 0;
    double overflow =
        sender->config.tuning.fixed_rate ? 0 : bond_overflow_risk(&sender->bond, now_ns);
    if (channel.loss < overflow) {
        channel.loss = overflow;
        channel.burst = MAX(channel.burst, DEFAULT_BURST);
    }
    if (channel.samples < TRUSTED_SAMPLES) {
        double assumed_weight = 1 - channel.samples / TRUSTED_SAMPLES;
        channel.loss += assumed_weight * (assumed.loss - channel.loss);
        channel.burst += assumed_weight * (assumed.burst - channel.burst);
        channel.ser = MAX(channel.ser, assumed_weight * assumed.ser);
        channel.samples = TRUSTED_SAMPLES;
    }
    return channel;
}

struct uep_channel expected_channel(const struct sender *sender, int64_t now_ns)
{
    struct uep_channel channel = estimated_channel(sender, now_ns);
    /* A progressive frame can protect just its first pieces against the failure of a path. Any
     * other frame would need parity for that path's whole share, so it leaves this to repair if it
     * can. */
    if (sender->config.codec->progressive || !bond_receivers(&sender->bond, now_ns))
        paths_add_failure(&sender->bond, now_ns, &channel);
    return channel;
}

double expected_change_chance(struct channel_watch *watch, int64_t now_ns,
                              const struct uep_channel *channel)
{
    double ser = MAX(channel->ser, LEAST_SER);
    bool changed = MAX(ser, watch->settled_ser) > CHANGE_RATIO * MIN(ser, watch->settled_ser);
    if (channel->samples > TRUSTED_SAMPLES && changed) {
        watch->unstable_until_ns = watch->settled_ser > 0 ? now_ns + UNSTABLE_NS : 0;
        watch->settled_ser = ser;
    }
    return now_ns < watch->unstable_until_ns ? UNSTABLE_CHANCE : CHANGE_CHANCE;
}
