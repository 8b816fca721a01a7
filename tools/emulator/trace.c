#include "tools/emulator/trace.h"

#include "common/base/text.h"
#include "common/base/util.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define MAX_FILE_BYTES (32 << 20)
#define MAX_MS 2000000000

/* Each returns what is wrong with the line, or NULL. */
static const char *add_losses(struct trace *trace, const char *line)
{
    for (; *line; line++) {
        if (*line == '0' || *line == '1')
            trace->value[trace->count++] = *line == '1';
        else if (!strchr(" \t,", *line))
            return "a loss trace holds only 0 (arrived) and 1 (lost)";
    }
    return NULL;
}

static const char *add_slot(struct trace *trace, const char *line)
{
    char *end;
    long long ms = strtoll(line, &end, 10);
    if (*end || ms < 0 || ms > MAX_MS)
        return "a capacity trace has one whole number of milliseconds a line";
    if (trace->count && ms < trace->value[trace->count - 1])
        return "the times must not fall";
    trace->value[trace->count++] = (uint32_t)ms;
    return NULL;
}

static int read_trace(struct trace *trace, const char *path,
                      const char *(*add)(struct trace *, const char *), struct error *error)
{
    char *text;
    int status = text_read_file(path, MAX_FILE_BYTES, &text, error);
    if (status < 0)
        return status;
    *trace = (struct trace){calloc(strlen(text) + 1, sizeof *trace->value), 0};
    const char *fault = trace->value ? NULL : "out of memory";
    unsigned number = 0;
    for (char *rest = text, *line; !fault && (line = text_next_line(&rest, &number));)
        fault = *line ? add(trace, line) : NULL;
    free(text);
    if (fault)
        return error_set(error, -EINVAL, "%s:%u: %s", path, number, fault);
    return trace->count ? 0 : error_set(error, -EINVAL, "%s: the trace is empty", path);
}

int trace_read_losses(struct trace *trace, const char *path, struct error *error)
{
    return read_trace(trace, path, add_losses, error);
}

int trace_read_capacity(struct trace *trace, const char *path, struct error *error)
{
    int status = read_trace(trace, path, add_slot, error);
    if (status == 0 && !trace->value[trace->count - 1])
        return error_set(error, -EINVAL, "%s: the last time must be after 0", path);
    return status;
}

void trace_clear(struct trace *trace)
{
    free(trace->value);
    *trace = (struct trace){0};
}

int64_t trace_slot_ns(const struct trace *trace, uint64_t slot)
{
    uint64_t ms =
        slot / trace->count * trace->value[trace->count - 1] + trace->value[slot % trace->count];
    return (int64_t)ms * NS_PER_MS;
}

double trace_mean_bps(const struct trace *trace)
{
    return 8e3 * TRACE_SLOT_BYTES * (double)trace->count / trace->value[trace->count - 1];
}

uint64_t trace_slot_from(const struct trace *trace, int64_t time_ns)
{
    uint64_t low = 0,
             high = ((uint64_t)(time_ns / NS_PER_MS) / trace->value[trace->count - 1] + 2) *
                    trace->count;
    while (low < high) {
        uint64_t middle = (low + high) / 2;
        if (trace_slot_ns(trace, middle) < time_ns)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}
