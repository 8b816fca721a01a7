#include "tools/emulator/link_options.h"
#include "tools/emulator/rough.h"
#include "tools/emulator/shipped.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

/* A file, or else the name of a shipped one. */
static int read_scenario(struct schedule *schedule, const char *name, struct error *error)
{
    char file[PATH_MAX], path[PATH_MAX];
    snprintf(file, sizeof file, "scenarios/%s.scenario", name);
    bool shipped = access(name, F_OK) != 0 && shipped_find("conf", file, path);
    return schedule_read(schedule, shipped ? path : name, error);
}

int link_options_schedule(const struct link_options *options, struct schedule *schedule,
                          struct error *error)
{
    char text[sizeof options->schedule];
    memcpy(text, options->schedule, sizeof text);
    int status = 0;
    schedule->count = 0;
    if (*text && options->channel.given)
        return error_set(error, -EINVAL, "give --channel or --schedule, not both");
    if (options->rough &&
        (*text || options->channel.given || *options->trace || *options->rate_trace))
        return error_set(
            error, -EINVAL,
            "--rough is a whole link; drop --channel, --schedule, --trace and --rate-trace");
    if (*options->trace && *options->rate_trace)
        return error_set(error, -EINVAL, "give --trace or --rate-trace, not both");
    if (options->rough)
        status = rough_generate(schedule, options->rough) < 0
                     ? error_set(error, -ENOMEM, "out of memory")
                     : 0;
    else if (!*text)
        schedule_add(schedule, 0, &options->channel.channel);
    else if (text[0] == '0' && strchr(text, ' ') && access(text, F_OK) != 0)
        status = schedule_parse(schedule, text, "--schedule", error);
    else
        status = read_scenario(schedule, text, error);
    if (status == 0 && *options->loss_trace)
        status = trace_read_losses(&schedule->losses, options->loss_trace, error);
    if (status == 0 && *options->rate_trace)
        status = trace_read_capacity(&schedule->capacity, options->rate_trace, error);
    if (status == 0 && *options->trace &&
        (status = recording_read(&schedule->recording, options->trace, error)) == 0)
        schedule_match_return(schedule);
    if (options->one_way || options->back.given)
        schedule_set_return(schedule, options->one_way ? NULL : &options->back.channel);
    for (unsigned i = 0; status == 0 && i < schedule->count; i++)
        if (schedule->step[i].channel[FORWARD].rival &&
            schedule->step[i].channel[FORWARD].rate_bps <= 0 && !schedule->capacity.count &&
            !schedule->recording.count)
            return error_set(error, -EINVAL,
                             "a rival needs a bottleneck to share; give rate or --trace");
    return status;
}
