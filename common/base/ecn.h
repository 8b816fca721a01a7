/* The ECN field of an IP header (RFC 3168 section 5). */
#pragma once

#include <stdbool.h>

enum ecn {
    ECN_NOT_ECT,
    ECN_ECT_1,
    ECN_ECT_0,   /* the sender answers marks, so a queue may mark the packet and not drop it */
    ECN_CE,      /* a queue has marked it: congestion experienced */
    ECN_UNKNOWN, /* the packet came with no IP header that we could read, as on raw Wi-Fi */
};

#define ECN_MASK 3 /* in IPv4's type of service and IPv6's traffic class */

static inline bool ecn_is_capable(enum ecn ecn)
{
    return ecn != ECN_NOT_ECT && ecn != ECN_UNKNOWN;
}
