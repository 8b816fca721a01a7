#include "common/base/channel.h"

#include "common/base/text.h"
#include "common/base/units.h"
#include "common/base/util.h"

#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MAX_TEXT 1024
#define FADE_QUANTILES 1024

enum kind { SHARE, LENGTH, TIME, RATE, SWITCH, DECIBELS, ECN_FAULT };

static const struct field {
    const char *name;
    enum kind kind;
    size_t offset;
} fields[] = {
    {"loss", SHARE, offsetof(struct channel, loss)},
    {"burst", LENGTH, offsetof(struct channel, burst)},
    {"ber", SHARE, offsetof(struct channel, ber)},
    {"ser", SHARE, offsetof(struct channel, ser)},
    {"bad-ser", SHARE, offsetof(struct channel, bad_ser)},
    {"good-run", LENGTH, offsetof(struct channel, good_run)},
    {"bad-run", LENGTH, offsetof(struct channel, bad_run)},
    {"snr", DECIBELS, offsetof(struct channel, snr)},
    {"rayleigh", SWITCH, offsetof(struct channel, rayleigh)},
    {"doppler", SHARE, offsetof(struct channel, doppler)},
    {"duplicate", SHARE, offsetof(struct channel, duplicate)},
    {"delay", TIME, offsetof(struct channel, delay_ns)},
    {"jitter", TIME, offsetof(struct channel, jitter_ns)},
    {"rate", RATE, offsetof(struct channel, rate_bps)},
    {"queue", TIME, offsetof(struct channel, queue_ns)},
    {"codel", SWITCH, offsetof(struct channel, codel)},
    {"police", RATE, offsetof(struct channel, police_bps)},
    {"stall", SWITCH, offsetof(struct channel, stall)},
    {"rival", SWITCH, offsetof(struct channel, rival)},
    {"mtu", LENGTH, offsetof(struct channel, mtu_bytes)},
    {"checksum", SWITCH, offsetof(struct channel, checksum)},
    {"ecn", ECN_FAULT, offsetof(struct channel, ecn)},
};

static int parse_ecn(const char *text, enum channel_ecn *value, struct error *error)
{
    static const char *const names[] = {[CHANNEL_ECN_KEEP] = "keep",
                                        [CHANNEL_ECN_BLEACH] = "bleach",
                                        [CHANNEL_ECN_DROP] = "drop",
                                        [CHANNEL_ECN_CE] = "ce",
                                        [CHANNEL_ECN_ECT_1] = "ect1"};
    for (unsigned i = 0; i < COUNT_OF(names); i++) {
        if (!strcmp(text, names[i])) {
            *value = i;
            return 0;
        }
    }
    return error_set(error, -EINVAL, "\"%s\" is not keep, bleach, drop, ce or ect1", text);
}

static int parse_value(const struct field *field, const char *text, void *value,
                       struct error *error)
{
    switch (field->kind) {
    case SHARE:
        return units_parse_share(text, value, error);
    case LENGTH:
        if (units_parse_number(text, value, error) < 0 || *(double *)value < 1)
            return error_set(error, -EINVAL, "\"%s\" is not a length of 1 or more", text);
        return 0;
    case TIME:
        if (units_parse_duration(text, value, error) < 0)
            return -EINVAL;
        return *(int64_t *)value <= 60 * NS_PER_S
                   ? 0
                   : error_set(error, -EINVAL, "\"%s\" is longer than 60s", text);
    case RATE:
        if (units_parse_rate(text, value, error) < 0)
            return -EINVAL;
        return *(double *)value >= 1e3
                   ? 0
                   : error_set(error, -EINVAL, "\"%s\" is under 1k; for an outage write loss=1",
                               text);
    case DECIBELS: {
        char *end;
        double db = strtod(text, &end);
        if (end == text || (*end && strcmp(end, "dB") != 0) || !(fabs(db) <= 100))
            return error_set(error, -EINVAL, "\"%s\" is not a level; write it like 6 or 6dB", text);
        *(double *)value = pow(10, db / 10);
        return 0;
    }
    case ECN_FAULT:
        return parse_ecn(text, value, error);
    case SWITCH:
        *(bool *)value = !strcmp(text, "on");
        return *(bool *)value || !strcmp(text, "off")
                   ? 0
                   : error_set(error, -EINVAL, "\"%s\" is neither on nor off", text);
    }
    return -EINVAL;
}

/* Returns the field's index. */
static int set_field(struct channel *channel, const char *name, const char *value,
                     struct error *error)
{
    struct spelling spelling = {.typed = name};
    for (size_t i = 0; i < COUNT_OF(fields); i++) {
        spelling_offer(&spelling, fields[i].name);
        if (strcmp(name, fields[i].name) != 0)
            continue;
        struct error cause;
        if (parse_value(&fields[i], value, (char *)channel + fields[i].offset, &cause) < 0)
            return error_set(error, -EINVAL, "%s %s", name, cause.text);
        return (int)i;
    }
    return error_set(error, -EINVAL, "has no field \"%s\"; the nearest is \"%s\"", name,
                     spelling.nearest);
}

int channel_set(struct channel *channel, const char *name, const char *value, struct error *error)
{
    return set_field(channel, name, value, error) < 0 ? -EINVAL : 0;
}

int channel_check(const struct channel *channel, struct error *error)
{
    unsigned parts = (channel->bad_ser > 0) + (channel->good_run > 0) + (channel->bad_run > 0);
    if (parts && parts < 3)
        return error_set(error, -EINVAL,
                         "bad-ser, good-run and bad-run go together; give all three");
    if (channel->rayleigh && channel->snr <= 0)
        return error_set(error, -EINVAL,
                         "rayleigh needs snr, the mean signal-to-noise ratio in dB");
    if (channel->doppler > 0 && !channel->rayleigh)
        return error_set(error, -EINVAL, "doppler needs rayleigh=on");
    return 0;
}

static int parse_field(char *item, struct channel *channel, unsigned *given, struct error *error)
{
    const char *name = text_trim(strsep(&item, "="));
    if (!item)
        return error_set(error, -EINVAL, "\"%s\" is not NAME=VALUE; write a channel like %s", name,
                         "loss=0.1,burst=4,delay=100ms");
    int index = set_field(channel, name, text_trim(item), error);
    if (index < 0)
        return index;
    if (*given >> index & 1)
        return error_set(error, -EINVAL, "%s is given twice", name);
    *given |= 1u << index;
    return 0;
}

int channel_parse(const char *text, struct channel *channel, struct error *error)
{
    char copy[MAX_TEXT], *rest = copy;
    if (snprintf(copy, sizeof copy, "%s", text) >= (int)sizeof copy)
        return error_set(error, -EINVAL, "is longer than %d characters", MAX_TEXT - 1);
    *channel = (struct channel){0};
    if (!strcmp(text_trim(copy), "clean"))
        return 0;
    unsigned given = 0;
    for (char *item; (item = strsep(&rest, ","));)
        if (parse_field(item, channel, &given, error) < 0)
            return -EINVAL;
    return channel_check(channel, error);
}

static double with_plain_errors(const struct channel *channel, double ber)
{
    return channel->snr > 0 ? ber + channel->ber - 2 * ber * channel->ber : channel->ber;
}

/* Equations 8 and 9 of Baruffa and Frescura. */
double channel_ber_at(const struct channel *channel, double gain)
{
    return with_plain_errors(channel, erfc(sqrt(channel->snr * gain)) / 2);
}

double channel_mean_ber(const struct channel *channel)
{
    return channel->rayleigh
               ? with_plain_errors(channel, (1 - sqrt(channel->snr / (1 + channel->snr))) / 2)
               : channel_ber_at(channel, 1);
}

struct markov channel_symbol_chain(const struct channel *channel)
{
    if (channel->bad_ser <= 0)
        return (struct markov){0};
    return (struct markov){1 / channel->good_run, 1 / channel->bad_run, channel->ser,
                           channel->bad_ser};
}

/* That `bytes` bytes in a row have no wrong bit. A slow fade is taken to last through them all. */
static double bits_survive(const struct channel *channel, unsigned bytes)
{
    if (channel->doppler <= 0 || channel->doppler * 8 * bytes > 0.5)
        return pow(1 - channel_mean_ber(channel), 8.0 * bytes);
    double mean = 0;
    for (unsigned i = 0; i < FADE_QUANTILES; i++)
        mean += pow(1 - channel_ber_at(channel, -log((i + 0.5) / FADE_QUANTILES)), 8.0 * bytes);
    return mean / FADE_QUANTILES;
}

void channel_effective(const struct channel *channel, unsigned packet_bytes, bool salvage,
                       double *loss, double *burst, double *ser)
{
    double bad =
        channel->bad_ser > 0 ? channel->bad_run / (channel->good_run + channel->bad_run) : 0;
    double symbol_survives = 1 - (1 - bad) * channel->ser - bad * channel->bad_ser;
    double spared = bits_survive(channel, IP_UDP_BYTES);
    *ser = 1 - bits_survive(channel, 1) * symbol_survives;
    if (!salvage || channel->checksum) {
        spared =
            bits_survive(channel, IP_UDP_BYTES + packet_bytes) * pow(symbol_survives, packet_bytes);
        *ser = 0;
    }
    *loss = 1 - (1 - channel->loss) * spared;
    *burst = 0;
    if (channel->burst > 0 && channel->loss > 0 && channel->loss < 1) {
        /* A run of losses starts wherever an arrival is not followed by another. */
        double to_bad = channel->loss / (1 - channel->loss) / channel->burst;
        *burst = *loss / MAX((1 - *loss) * (1 - (1 - MIN(to_bad, 1)) * spared), 1e-9);
    }
}
