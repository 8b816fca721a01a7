/* The value of --data. docs/data.md has the syntax. */
#pragma once

#include "common/base/error.h"

#include <stdint.h>

#define DATA_TARGET_BYTES 280

struct data_spec {
    enum { DATA_UDP, DATA_UDP_LISTEN, DATA_SERIAL } kind;
    char target[DATA_TARGET_BYTES]; /* HOST:PORT, or a device */
    unsigned baud;
    double rate_bps;
    int64_t age_ns;
};

/* Each returns 0, or -EINVAL with a message. */
int data_spec_parse(const char *text, struct data_spec *spec, struct error *error);
int data_spec_check(const char *text, struct error *error);
