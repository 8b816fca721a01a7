#include "tools/sim/links.h"

#include "common/base/units.h"

#include <errno.h>
#include <string.h>

/* Takes the sender's own options off the end of a path. */
static int take_options(char *text, struct path_config *config, struct error *error)
{
    for (char *comma; (comma = strrchr(text, ','));) {
        if (!strcmp(comma, ",backup"))
            config->backup = true;
        else if (strncmp(comma, ",bitrate=", 9) != 0)
            break;
        else if (units_parse_rate(comma + 9, &config->cap_bps, error) < 0)
            return error_set(error, -EINVAL, "bitrate %s", error->text);
        *comma = 0;
    }
    return 0;
}

/* It is a recorded trace, a generated link, a CHANNEL, or else a scenario. */
static int read_path(const char *path, struct link_options *options, struct path_config *config,
                     struct error *error)
{
    char text[OPTION_TEXT_BYTES];
    snprintf(text, sizeof text, "%s", path);
    if (take_options(text, config, error) < 0)
        return -EINVAL;
    const char *ending = strrchr(text, '.');
    double number;
    if (ending && !strcmp(ending, ".trace"))
        memcpy(options->trace, text, sizeof text);
    else if (!strncmp(text, "rough=", 6) && units_parse_number(text + 6, &number, NULL) == 0 &&
             number >= 1 && number <= UINT32_MAX)
        options->rough = (unsigned)number;
    else if (!strchr(text, ' ') && (strchr(text, '=') || !strcmp(text, "clean")))
        return channel_parse(text, &options->channel.channel, error);
    else
        memcpy(options->schedule, text, sizeof text);
    return 0;
}

int sim_links_read(struct sim_links *links, const struct sim_request *request, struct error *error)
{
    const struct link_options *given = &request->link;
    const struct option_list *paths = &request->paths;
    links->count = MAX(paths->count, 1);
    if (!paths->count)
        return link_options_schedule(given, links->schedule, error);
    if (given->channel.given || *given->schedule || *given->trace || *given->loss_trace ||
        *given->rate_trace || given->rough)
        return error_set(error, -EINVAL,
                         "each --path is a whole link; give the other link as a --path too");

    for (unsigned i = 0; i < paths->count; i++) {
        struct link_options options = {.back = given->back, .one_way = given->one_way};
        links->config[i] = (struct path_config){true, .ip_header_bytes = IP_UDP_BYTES};
        if (read_path(paths->item[i], &options, &links->config[i], error) < 0 ||
            link_options_schedule(&options, &links->schedule[i], error) < 0)
            return error_set(error, -EINVAL, "--path: %s", error->text);
    }
    return 0;
}

void sim_links_clear(struct sim_links *links)
{
    for (unsigned i = 0; i < links->count; i++)
        schedule_clear(&links->schedule[i]);
}

int sim_links_add(const struct sim_links *links, struct world *world)
{
    int status = 0;
    world->bonded = true;
    for (unsigned i = 0; status == 0 && i < links->count; i++)
        status = world_add_path(world, i, &links->schedule[i]);
    return status;
}

void sim_links_connect(const struct sim_links *links, struct world *world)
{
    for (unsigned i = 0; i < links->count && links->config[i].enabled; i++)
        sender_set_path(world->sender[0].core, world->now_ns, i, &links->config[i]);
}

double sim_links_capacity_bps(const struct sim_links *links, int64_t second)
{
    double bps = 0;
    for (unsigned i = 0; i < links->count; i++)
        bps += schedule_capacity_bps(&links->schedule[i], second);
    return bps;
}

int64_t sim_links_longest_delay_ns(const struct sim_links *links)
{
    int64_t ns = 0;
    for (unsigned i = 0; i < links->count; i++)
        ns = MAX(ns, schedule_longest_delay_ns(&links->schedule[i]));
    return ns;
}
