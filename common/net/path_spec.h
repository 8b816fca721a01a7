/* A path as users write it: HOST:PORT or wifi:IFACE, and then options with commas between. */
#pragma once

#include "common/base/error.h"

#include <stdbool.h>

#define PATH_TARGET_BYTES 280
#define INTERFACE_BYTES 16

/* How a card sends. */
struct wifi_rate {
    unsigned mcs, width_mhz;
};

struct path_spec {
    double cap_bps; /* 0 for none */
    enum { PATH_UDP, PATH_WIFI, PATH_LISTEN /* made by its own setting */ } kind;
    struct wifi_rate rate;
    char target[PATH_TARGET_BYTES];  /* as written, less the options */
    char interface[INTERFACE_BYTES]; /* the card, or that which UDP is bound to; may be empty */
    bool backup;
    bool one_way; /* the sender's card only sends, and the receiver's only listens */
    bool damaged; /* frames with a bad checksum are passed on */
};

/* Each returns 0, or -EINVAL with a message that quotes the text. */
int path_spec_parse(const char *text, struct path_spec *spec, struct error *error);
int path_spec_check(const char *text, struct error *error);

/* Whether one socket or card serves both, and what to call that in status. */
bool path_spec_same_way(const struct path_spec *a, const struct path_spec *b);

#define PATH_NAME_BYTES (PATH_TARGET_BYTES + INTERFACE_BYTES + 16)
const char *path_spec_name(const struct path_spec *spec, char out[PATH_NAME_BYTES]);
