/* The sender's paths by their number in the core. A reload may change them. */
#pragma once

#include "sender/core/core.h"
#include "sender/daemon/uplink.h"

/* Zero it, then set the first two fields. */
struct uplinks {
    struct daemon *daemon;
    struct uplink_hooks hooks;
    struct uplink *uplink[WIRE_MAX_PATHS]; /* NULL in a free slot */
    uint64_t earlier_unsent;               /* by those that have gone */
};

/* Keeps those that stay, opens the new ones and closes the rest, telling `core` unless it is NULL.
 * Changes nothing if it fails. */
int uplinks_apply(struct uplinks *uplinks, const struct settings *settings, struct sender *core,
                  struct error *error);
void uplinks_close(struct uplinks *uplinks);

/* Tells the core how each path stands. */
void uplinks_tell(const struct uplinks *uplinks, struct sender *core, int64_t now_ns);

/* Whether the one path leads to a group. */
bool uplinks_are_multicast(const struct uplinks *uplinks);

/* Sends all that the core has due. */
void uplinks_pump(struct uplinks *uplinks, struct sender *core, int64_t now_ns);
