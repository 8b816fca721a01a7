/* Quantities as users write them. On -EINVAL the message quotes the text and shows a right form;
 * the caller puts the name of the setting before it. */
#pragma once

#include "common/base/error.h"

#include <stddef.h>
#include <stdint.h>

int units_parse_number(const char *text, double *value, struct error *error);
/* 7.6M, 400k, 7.6e6, 7.6 Mb/s, 400kbit */
int units_parse_rate(const char *text, double *bps, struct error *error);
/* 120ms, 20s, 1.5min, 1h. Only zero needs no unit. */
int units_parse_duration(const char *text, int64_t *ns, struct error *error);
/* 0.1, 10% or 32/48, from 0 to 1 */
int units_parse_share(const char *text, double *share, struct error *error);

/* Each returns `out`, which has room for UNITS_TEXT_BYTES. */
#define UNITS_TEXT_BYTES 32
const char *units_format_rate(double bps, char *out);
const char *units_format_duration(int64_t ns, char *out);
