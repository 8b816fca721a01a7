/* What the owner of a path tells the core of it. */
#pragma once

#include <stdbool.h>

struct path_config {
    bool enabled;
    bool backup;    /* it carries video only while no other path does */
    double cap_bps; /* 0 for none */
    unsigned ip_header_bytes;
};
