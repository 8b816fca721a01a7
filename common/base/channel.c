#include "common/base/channel.h"

#include "common/base/text.h"
#include "common/base/units.h"
#include "common/base/util.h"

#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

#define MAX_TEXT 1024
#define IP_UDP_BYTES 28

enum kind { SHARE, LENGTH, TIME, RATE, SWITCH };

static const struct field {
    const char *name;
    enum kind kind;
    size_t offset;
} fields[] = {
    {"loss", SHARE, offsetof(struct channel, loss)},
    {"burst", LENGTH, offsetof(struct channel, burst)},
    {"ber", SHARE, offsetof(struct channel, ber)},
    {"ser", SHARE, offsetof(struct channel, ser)},
    {"duplicate", SHARE, offsetof(struct channel, duplicate)},
    {"delay", TIME, offsetof(struct channel, delay_ns)},
    {"jitter", TIME, offsetof(struct channel, jitter_ns)},
    {"rate", RATE, offsetof(struct channel, rate_bps)},
    {"queue", TIME, offsetof(struct channel, queue_ns)},
    {"police", RATE, offsetof(struct channel, police_bps)},
    {"checksum", SWITCH, offsetof(struct channel, checksum)},
};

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
    case SWITCH:
        *(bool *)value = !strcmp(text, "on");
        return *(bool *)value || !strcmp(text, "off")
                   ? 0
                   : error_set(error, -EINVAL, "\"%s\" is neither on nor off", text);
    }
    return -EINVAL;
}

static int parse_field(char *item, struct channel *channel, unsigned *given, struct error *error)
{
    struct spelling spelling = {.typed = text_trim(strsep(&item, "="))};
    if (!item)
        return error_set(error, -EINVAL, "\"%s\" is not NAME=VALUE; write a channel like %s",
                         spelling.typed, "loss=0.1,burst=4,delay=100ms");
    for (size_t i = 0; i < COUNT_OF(fields); i++) {
        spelling_offer(&spelling, fields[i].name);
        if (strcmp(spelling.typed, fields[i].name) != 0)
            continue;
        if (*given >> i & 1)
            return error_set(error, -EINVAL, "%s is given twice", fields[i].name);
        *given |= 1u << i;
        struct error cause;
        if (parse_value(&fields[i], text_trim(item), (char *)channel + fields[i].offset, &cause) <
            0)
            return error_set(error, -EINVAL, "%s %s", fields[i].name, cause.text);
        return 0;
    }
    return error_set(error, -EINVAL, "has no field \"%s\"; the nearest is \"%s\"", spelling.typed,
                     spelling.nearest);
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
    return 0;
}

void channel_effective(const struct channel *channel, unsigned packet_bytes, bool salvage,
                       double *loss, double *burst, double *ser)
{
    double byte_survives = pow(1 - channel->ber, 8);
    double spared = pow(byte_survives, IP_UDP_BYTES);
    *ser = 1 - byte_survives * (1 - channel->ser);
    if (!salvage || channel->checksum) {
        spared *= pow(1 - *ser, packet_bytes);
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
