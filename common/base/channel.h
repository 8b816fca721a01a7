/* A CHANNEL as users write it: loss=0.1,burst=4,ber=1e-4,ser=0.07,delay=100ms,rate=7.6M. */
#pragma once

#include "common/base/error.h"
#include "common/base/markov.h"

#include <stdbool.h>
#include <stdint.h>

/* All zeros is a perfect link. */
#define CHANNEL_QUEUE_NS (50 * NS_PER_MS) /* unless one is given */

/* What a faulty path does to ECN-capable packets. */
enum channel_ecn {
    CHANNEL_ECN_KEEP,
    CHANNEL_ECN_BLEACH,
    CHANNEL_ECN_DROP,
    CHANNEL_ECN_CE,
    CHANNEL_ECN_ECT_1
};

struct channel {
    double loss;  /* share of packets lost */
    double burst; /* mean length of a run of lost packets; 0 for independent losses */
    double ber;   /* independent bit errors; one in the IP or UDP header loses the packet */
    double ser;   /* independent byte errors, in the UDP payload alone */

    /* Gilbert-Elliott errors: `ser` holds in the good state and `bad_ser` in the bad, which last so
     * many bytes on average. */
    double bad_ser, good_run, bad_run;

    /* BPSK on AWGN, which adds to `ber`. */
    double snr;     /* a ratio, not in dB; 0 for no noise */
    bool rayleigh;  /* flat fading */
    double doppler; /* its spread over the bit rate; 0 if each bit fades alone */

    double duplicate;  /* share of packets delivered twice */
    int64_t delay_ns;  /* one way */
    int64_t jitter_ns; /* a further delay, uniform from 0 to this; it reorders */
    double rate_bps;   /* IP and UDP headers included; 0 for no limit */
    int64_t queue_ns;  /* of the bottleneck that `rate_bps` makes; 0 for 50 ms */
    bool codel;        /* CoDel manages that queue, whose limit is then 500 ms by default */
    double police_bps; /* a token bucket that drops without delaying; 0 for none */
    bool stall;        /* the bottleneck holds its packets */
    bool rival;        /* a TCP upload shares the bottleneck */
    double mtu_bytes;  /* larger packets, IP and UDP headers included, vanish; 0 for no limit */
    bool checksum;     /* damaged packets are dropped, as by a UDP checksum */
    enum channel_ecn ecn;
};

/* Returns 0, or -EINVAL with a message that names the field. "clean" is the perfect link. */
int channel_parse(const char *text, struct channel *channel, struct error *error);

/* The channel as the protocol meets it: the share of packets lost from every cause, their mean
 * burst length (0 if independent), and the share of wrong bytes in the packets that arrive.
 * Without `salvage`, any damage to a packet of `packet_bytes` (UDP payload) is a loss. */
void channel_effective(const struct channel *channel, unsigned packet_bytes, bool salvage,
                       double *loss, double *burst, double *ser);

/* Sets one field, as channel_parse does; channel_check then tells whether the fields agree. */
int channel_set(struct channel *channel, const char *name, const char *value, struct error *error);
int channel_check(const struct channel *channel, struct error *error);

/* The bit error rate while the signal has `gain` times its mean power, and averaged over fading. */
double channel_ber_at(const struct channel *channel, double gain);
double channel_mean_ber(const struct channel *channel);

/* The Gilbert-Elliott chain of byte errors; all zeros if the channel has none. */
struct markov channel_symbol_chain(const struct channel *channel);
