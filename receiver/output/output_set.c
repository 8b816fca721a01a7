#include "receiver/output/output_set.h"

#include <errno.h>
#include <string.h>

int output_set_check(const struct settings *settings, struct error *error)
{
    const struct option_list *targets = &settings->output;
    for (unsigned i = 0; i < targets->count; i++) {
        if (output_check(targets->item[i], error) < 0)
            return -EINVAL;
        for (unsigned j = 0; j < i; j++)
            if (!strcmp(targets->item[i], targets->item[j]))
                return error_set(error, -EINVAL, "output \"%s\" is given twice", targets->item[i]);
    }
    return 0;
}

void output_set_tidy(struct output_set *outputs)
{
    for (unsigned i = 0; i < OPTION_MAX_LIST; i++) {
        if (outputs->leaving[i] && output_stop(outputs->leaving[i])) {
            output_close(outputs->leaving[i]);
            outputs->leaving[i] = NULL;
        }
    }
}

/* Stops the outputs of `from` that `kept` does not hold. */
static void retire(struct output_set *outputs, struct output *const from[OPTION_MAX_LIST],
                   struct output *const kept[OPTION_MAX_LIST])
{
    for (unsigned i = 0; i < OPTION_MAX_LIST && from[i]; i++) {
        bool stays = false;
        for (unsigned j = 0; j < OPTION_MAX_LIST; j++)
            stays |= kept[j] == from[i];
        if (stays)
            continue;
        if (outputs->leaving[i])
            output_close(outputs->leaving[i]);
        output_stop(outputs->leaving[i] = from[i]);
    }
}

int output_set_apply(struct output_set *outputs, const struct settings *settings,
                     struct error *error)
{
    struct output *old[OPTION_MAX_LIST], *new[OPTION_MAX_LIST] = {0};
    struct recording_rules rules = {settings->segment_ns, settings->disk_reserve_mb,
                                    settings->recycle};
    memcpy(old, outputs->output, sizeof old);
    for (unsigned i = 0; i < settings->output.count; i++) {
        const char *target = settings->output.item[i];
        for (unsigned j = 0; j < outputs->count; j++)
            if (output_matches(old[j], target, &rules))
                new[i] = old[j];
        int status = new[i] ? 0 : output_open(&new[i], target, &rules, error);
        if (status < 0) {
            retire(outputs, new, old);
            return status;
        }
    }
    monitor_enter(&outputs->monitor);
    memcpy(outputs->output, new, sizeof new);
    outputs->count = settings->output.count;
    monitor_leave(&outputs->monitor);
    retire(outputs, old, new);
    return 0;
}

void output_set_close(struct output_set *outputs)
{
    for (unsigned i = 0; i < outputs->count; i++)
        output_stop(outputs->output[i]);
    for (unsigned i = 0; i < OPTION_MAX_LIST; i++) {
        if (outputs->output[i])
            outputs->final[i] = output_close(outputs->output[i]);
        if (outputs->leaving[i])
            output_close(outputs->leaving[i]);
        outputs->output[i] = outputs->leaving[i] = NULL;
    }
    outputs->count = 0;
}

static bool any_takes(const struct output_set *outputs, bool pixels)
{
    for (unsigned i = 0; i < outputs->count; i++)
        if (output_needs_pixels(outputs->output[i]) == pixels)
            return true;
    return false;
}

bool output_set_need_pixels(const struct output_set *outputs)
{
    return any_takes(outputs, true);
}

bool output_set_need_frames(const struct output_set *outputs)
{
    return any_takes(outputs, false);
}

bool output_set_wants_key(const struct output_set *outputs)
{
    bool wanted = false;
    for (unsigned i = 0; i < outputs->count; i++)
        wanted |= output_wants_key(outputs->output[i]);
    return wanted;
}

void output_set_show(struct output_set *outputs, struct picture *picture)
{
    monitor_enter(&outputs->monitor);
    for (unsigned i = 0; i < outputs->count; i++)
        output_show(outputs->output[i], picture);
    monitor_leave(&outputs->monitor);
}

void output_set_write(struct output_set *outputs, const struct received_frame *frame)
{
    monitor_enter(&outputs->monitor);
    for (unsigned i = 0; i < outputs->count; i++)
        output_write(outputs->output[i], frame);
    monitor_leave(&outputs->monitor);
}

struct output_stats output_set_get_stats(const struct output_set *outputs, unsigned index)
{
    return outputs->output[index] ? output_get_stats(outputs->output[index])
                                  : outputs->final[index];
}
