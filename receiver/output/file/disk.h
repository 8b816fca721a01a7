/* Keeps recordings from filling their disk. */
#pragma once

#include "receiver/output/sink.h"

/* Whether `bytes` more in this file leave the reserve free. */
bool disk_has_room(int fd, size_t bytes, const struct recording_rules *rules);

/* Deletes the oldest of the segments that are named after `target`, but never `spared`. Returns
 * its size, or -1 if there was none. */
int64_t disk_delete_oldest(const char *target, const char *spared);
