/* The links of a simulation: the one that its link options describe, or one for each --path. */
#pragma once

#include "tools/sim/sim.h"
#include "tools/sim/world.h"

/* Zero it to start. */
struct sim_links {
    unsigned count;
    struct schedule schedule[WORLD_PATHS];
    struct path_config config[WORLD_PATHS];
};

/* Returns 0, or a negative errno with a message. Call sim_links_clear in either case. */
int sim_links_read(struct sim_links *links, const struct sim_request *request, struct error *error);
void sim_links_clear(struct sim_links *links);

/* Adds them to a world, and then to its sender once that has started. */
int sim_links_add(const struct sim_links *links, struct world *world);
void sim_links_connect(const struct sim_links *links, struct world *world);

/* Of all together. */
double sim_links_capacity_bps(const struct sim_links *links, int64_t second);
int64_t sim_links_longest_delay_ns(const struct sim_links *links);
