#include "tools/emulator/link_options.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

int link_options_schedule(const struct link_options *options, struct schedule *schedule,
                          struct error *error)
{
    char text[sizeof options->schedule];
    memcpy(text, options->schedule, sizeof text);
    int status = 0;
    schedule->count = 0;
    if (*text && options->channel.given)
        return error_set(error, -EINVAL, "give --channel or --schedule, not both");
    if (!*text)
        schedule_add(schedule, 0, &options->channel.channel);
    else if (text[0] == '0' && strchr(text, ' ') && access(text, F_OK) != 0)
        status = schedule_parse(schedule, text, "--schedule", error);
    else
        status = schedule_read(schedule, text, error);
    if (status == 0 && *options->loss_trace)
        status = trace_read_losses(&schedule->losses, options->loss_trace, error);
    if (status == 0 && *options->rate_trace)
        status = trace_read_capacity(&schedule->capacity, options->rate_trace, error);
    if (options->one_way || options->back.given)
        schedule_set_return(schedule, options->one_way ? NULL : &options->back.channel);
    return status;
}
