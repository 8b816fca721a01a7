#include "common/net/path_spec.h"

#include "common/base/units.h"
#include "common/net/address.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define WIFI_PREFIX "wifi:"
#define LEAST_CAP_BPS 32e3
#define MOST_MCS 31

static int set_interface(struct path_spec *spec, const char *name, struct error *error)
{
    if (!*name || strlen(name) >= sizeof spec->interface || strpbrk(name, " /:"))
        return error_set(error, -EINVAL, "\"%s\" is no interface's name; ip link lists them", name);
    memcpy(spec->interface, name, strlen(name) + 1);
    return 0;
}

static int set_wifi_option(struct path_spec *spec, const char *name, const char *value,
                           struct error *error)
{
    char *end;
    if (!value && !strcmp(name, "one-way"))
        return spec->one_way = true, 0;
    if (!value && !strcmp(name, "damaged"))
        return spec->damaged = true, 0;
    if (!value || (strcmp(name, "mcs") != 0 && strcmp(name, "width") != 0))
        return error_set(error, -EINVAL,
                         "\"%s\" is no option of a card; it takes mcs=N, width=20 or 40, one-way, "
                         "damaged, bitrate=RATE and backup",
                         name);
    unsigned long number = strtoul(value, &end, 10);
    bool mcs = !strcmp(name, "mcs");
    if (end == value || *end || (mcs ? number > MOST_MCS : number != 20 && number != 40))
        return error_set(error, -EINVAL, "%s is \"%s\"; give %s", name, value,
                         mcs ? "0 to 31" : "20 or 40");
    *(mcs ? &spec->rate.mcs : &spec->rate.width_mhz) = (unsigned)number;
    return 0;
}

static int set_option(struct path_spec *spec, char *option, struct error *error)
{
    const char *name = strsep(&option, "="), *value = option;
    if (!value && !strcmp(name, "backup"))
        return spec->backup = true, 0;
    if (value && !strcmp(name, "bitrate")) {
        if (units_parse_rate(value, &spec->cap_bps, error) < 0)
            return error_set(error, -EINVAL, "bitrate %s", error->text);
        return spec->cap_bps < LEAST_CAP_BPS
                   ? error_set(error, -EINVAL, "bitrate is %s; give 32k or more", value)
                   : 0;
    }
    if (spec->kind == PATH_WIFI)
        return set_wifi_option(spec, name, value, error);
    if (value && !strcmp(name, "via"))
        return set_interface(spec, value, error);
    return error_set(error, -EINVAL,
                     "\"%s\" is no option of a path; it takes via=IFACE, bitrate=RATE and backup",
                     name);
}

int path_spec_parse(const char *text, struct path_spec *spec, struct error *error)
{
    struct error cause;
    char *copy = strdup(text), *rest = copy;
    if (!copy)
        return error_set(error, -EINVAL, "out of memory");
    const char *target = strsep(&rest, ",");
    *spec = (struct path_spec){.kind = strncmp(text, WIFI_PREFIX, strlen(WIFI_PREFIX)) ? PATH_UDP
                                                                                       : PATH_WIFI,
                               .rate = {1, 20}};
    snprintf(spec->target, sizeof spec->target, "%s", target);
    int status = spec->kind == PATH_WIFI ? set_interface(spec, target + strlen(WIFI_PREFIX), &cause)
                                         : endpoint_check(target, &cause);
    bool quoted = status < 0 && spec->kind == PATH_UDP;
    while (status == 0 && rest) {
        char *option = strsep(&rest, ",");
        status = set_option(spec, option + strspn(option, " "), &cause);
    }
    free(copy);
    if (quoted)
        return error_set(error, -EINVAL, "%s, or wifi:wlan0", cause.text);
    return status < 0 ? error_set(error, -EINVAL, "\"%s\": %s", text, cause.text) : 0;
}

int path_spec_check(const char *text, struct error *error)
{
    return path_spec_parse(text, &(struct path_spec){0}, error);
}

bool path_spec_same_way(const struct path_spec *a, const struct path_spec *b)
{
    return a->kind == b->kind && !strcmp(a->target, b->target) &&
           !strcmp(a->interface, b->interface);
}

const char *path_spec_name(const struct path_spec *spec, char out[PATH_NAME_BYTES])
{
    bool via = spec->kind == PATH_UDP && *spec->interface;
    snprintf(out, PATH_NAME_BYTES, "%s%s%s%s", spec->kind == PATH_LISTEN ? "listen:" : "",
             spec->target, via ? ",via=" : "", via ? spec->interface : "");
    return out;
}
