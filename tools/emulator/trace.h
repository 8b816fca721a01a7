/* Recorded links. Both kinds repeat when they end. */
#pragma once

#include "common/base/error.h"

#include <stddef.h>
#include <stdint.h>

#define TRACE_SLOT_BYTES 1500

/* Zero for none. */
struct trace {
    uint32_t *value;
    size_t count;
};

/* A loss trace has a 1 for each packet lost and a 0 for each that arrived. A capacity trace, as
 * Mahimahi's, has a line for each millisecond at which TRACE_SLOT_BYTES may leave. Each returns 0,
 * or a negative errno with a message that gives the line. */
int trace_read_losses(struct trace *trace, const char *path, struct error *error);
int trace_read_capacity(struct trace *trace, const char *path, struct error *error);
void trace_clear(struct trace *trace);

int64_t trace_slot_ns(const struct trace *trace, uint64_t slot);
/* The first slot at or after that time. */
uint64_t trace_slot_from(const struct trace *trace, int64_t time_ns);
double trace_mean_bps(const struct trace *trace);
