#include "common/base/units.h"

#include "common/base/util.h"

#include <ctype.h>
#include <errno.h>
#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Returns the text after the number and any spaces, or NULL if there is no number. */
static const char *take_number(const char *text, double *value)
{
    char *end;
    *value = strtod(text, &end);
    if (end == text || !isfinite(*value))
        return NULL;
    return end + strspn(end, " ");
}

int units_parse_number(const char *text, double *value, struct error *error)
{
    const char *rest = take_number(text, value);
    return rest && !*rest ? 0 : error_set(error, -EINVAL, "\"%s\" is not a number", text);
}

int units_parse_rate(const char *text, double *bps, struct error *error)
{
    static const char *const endings[] = {"", "b/s", "bps", "bit", "bit/s"};
    const char *rest = take_number(text, bps);
    if (rest && *rest && strchr("kKMG", *rest)) {
        *bps *= *rest == 'G' ? 1e9 : *rest == 'M' ? 1e6 : 1e3;
        rest++;
    }
    for (size_t i = 0; rest && *bps >= 0 && i < COUNT_OF(endings); i++)
        if (!strcmp(rest, endings[i]))
            return 0;
    return error_set(error, -EINVAL, "\"%s\" is not a rate; write it like 7.6M or 400k", text);
}

int units_parse_duration(const char *text, int64_t *ns, struct error *error)
{
    static const struct {
        const char *name;
        double ns;
    } units[] = {{"us", 1e3},   {"ms", 1e6},   {"s", 1e9},
                 {"min", 6e10}, {"h", 3.6e12}, {"d", 8.64e13}};
    double value;
    const char *rest = take_number(text, &value);
    for (size_t i = 0; rest && value >= 0 && i < COUNT_OF(units); i++) {
        if ((!strcmp(rest, units[i].name) || (!*rest && value == 0)) &&
            value * units[i].ns < 1e18) {
            *ns = llround(value * units[i].ns);
            return 0;
        }
    }
    return error_set(error, -EINVAL, "\"%s\" is not a duration; write it like 120ms, 20s or 5min",
                     text);
}

int units_parse_share(const char *text, double *share, struct error *error)
{
    double whole = 1;
    const char *rest = take_number(text, share);
    if (rest && *rest == '/') {
        rest = take_number(rest + 1, &whole);
    } else if (rest && *rest == '%') {
        whole = 100;
        rest++;
    }
    if (!rest || *rest || whole <= 0 || *share < 0 || *share > whole)
        return error_set(error, -EINVAL,
                         "\"%s\" is not a share from 0 to 1; write it like 0.1 or 10%%", text);
    *share /= whole;
    return 0;
}

const char *units_format_rate(double bps, char *out)
{
    bool mega = bps >= 999.5e3;
    snprintf(out, UNITS_TEXT_BYTES, "%.3g%s", bps / (mega ? 1e6 : 1e3), mega ? "M" : "k");
    return out;
}

const char *units_format_duration(int64_t ns, char *out)
{
    bool seconds = ns >= NS_PER_S;
    snprintf(out, UNITS_TEXT_BYTES, "%.6g%s", (double)ns / (seconds ? 1e9 : 1e6),
             seconds ? "s" : "ms");
    return out;
}
