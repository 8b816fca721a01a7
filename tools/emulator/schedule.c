#include "tools/emulator/schedule.h"

#include "common/base/text.h"
#include "common/base/units.h"
#include "common/base/util.h"

#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const struct channel no_path = {.loss = 1};

void schedule_add(struct schedule *schedule, int64_t start_ns, const struct channel *channel)
{
    schedule->step[schedule->count++] =
        (struct step){.start_ns = start_ns, .channel = {*channel, *channel}};
}

static int parse_step(struct schedule *schedule, char *line, struct error *error)
{
    int64_t start_ns;
    struct channel channel;
    char shown[sizeof schedule->step[0].text], *time = strsep(&line, " \t");
    if (units_parse_duration(time, &start_ns, error) < 0)
        return -EINVAL;
    if (!line)
        return error_set(error, -EINVAL, "a channel must follow the time, as in: 5s loss=0.1");
    if (schedule->count == SCHEDULE_MAX_STEPS)
        return error_set(error, -EINVAL, "there are more than %d steps", SCHEDULE_MAX_STEPS);
    if (schedule->count ? start_ns <= schedule->step[schedule->count - 1].start_ns : start_ns != 0)
        return error_set(error, -EINVAL, "times must start at 0s and rise");

    snprintf(shown, sizeof shown, "%s", text_trim(line));
    char *back = strstr(line, " return ");
    if (back)
        *back = '\0';
    if (channel_parse(text_trim(line), &channel, error) < 0)
        return error_set(error, -EINVAL, "channel: %s", error->text);
    schedule_add(schedule, start_ns, &channel);
    struct step *step = &schedule->step[schedule->count - 1];
    memcpy(step->text, shown, sizeof shown);
    if (back && !strcmp(back = text_trim(back + strlen(" return ")), "none"))
        step->channel[RETURN] = no_path;
    else if (back && channel_parse(back, &step->channel[RETURN], error) < 0)
        return error_set(error, -EINVAL, "return channel: %s", error->text);
    return 0;
}

int schedule_parse(struct schedule *schedule, char *text, const char *name, struct error *error)
{
    unsigned number = 0;
    schedule->count = 0;
    for (char *line; (line = text_next_line(&text, &number));)
        for (char *step; (step = strsep(&line, ";"));)
            if (*(step = text_trim(step)) && parse_step(schedule, step, error) < 0)
                return error_set(error, -EINVAL, "%s:%u: %s", name, number, error->text);
    return schedule->count
               ? 0
               : error_set(error, -EINVAL, "%s: it has no line like: 0s loss=0.1", name);
}

int schedule_read(struct schedule *schedule, const char *path, struct error *error)
{
    char *text;
    int status = text_read_file(path, 1 << 20, &text, error);
    if (status < 0)
        return status;
    status = schedule_parse(schedule, text, path, error);
    free(text);
    return status;
}

void schedule_set_return(struct schedule *schedule, const struct channel *channel)
{
    for (unsigned i = 0; i < schedule->count; i++)
        schedule->step[i].channel[RETURN] = channel ? *channel : no_path;
}

void schedule_match_return(struct schedule *schedule)
{
    int64_t delay_ns = recording_delay_ns(&schedule->recording, 0.5);
    for (unsigned i = 0; i < schedule->count; i++)
        schedule->step[i].channel[RETURN].delay_ns += delay_ns;
}

unsigned schedule_find(const struct schedule *schedule, int64_t elapsed_ns)
{
    unsigned index = 0;
    while (index + 1 < schedule->count && schedule->step[index + 1].start_ns <= elapsed_ns)
        index++;
    return index;
}

void schedule_clear(struct schedule *schedule)
{
    trace_clear(&schedule->losses);
    trace_clear(&schedule->capacity);
    recording_clear(&schedule->recording);
}

double schedule_capacity_bps(const struct schedule *schedule, int64_t second)
{
    const struct trace *trace = &schedule->capacity;
    double bps =
        schedule->step[schedule_find(schedule, second * NS_PER_S)].channel[FORWARD].rate_bps;
    if (schedule->recording.count)
        return recording_bits(&schedule->recording, (second + 1) * NS_PER_S) -
               recording_bits(&schedule->recording, second * NS_PER_S);
    if (!trace->count)
        return bps > 0 ? bps : INFINITY;
    uint64_t slots =
        trace_slot_from(trace, (second + 1) * NS_PER_S) - trace_slot_from(trace, second * NS_PER_S);
    return 8.0 * TRACE_SLOT_BYTES * (double)slots;
}

int64_t schedule_longest_delay_ns(const struct schedule *schedule)
{
    int64_t longest_ns = 0;
    for (const struct step *step = schedule->step; step < schedule->step + schedule->count; step++)
        longest_ns =
            MAX(longest_ns, step->channel[FORWARD].delay_ns + step->channel[FORWARD].jitter_ns);
    return longest_ns +
           (schedule->recording.count ? recording_delay_ns(&schedule->recording, 1) : 0);
}
