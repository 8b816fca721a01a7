/* The settings of a path, which the daemon passes to the core. */
#pragma once

#include <stdbool.h>

/* Why a backup has taken over from a path that still delivers: that path's queue is too long, or
 * its capacity is too low. */
enum path_fault { PATH_FAULT_NONE, PATH_FAULT_LATE, PATH_FAULT_NARROW };

struct path_config {
    bool enabled;
    bool backup;              /* it carries video only while the other paths cannot */
    double cap_bps;           /* its own ceiling; 0 for none */
    unsigned ip_header_bytes; /* what IP and UDP add to each packet */
    double link_bps;          /* the rate that its Wi-Fi card carries; 0 if it has none */
};
