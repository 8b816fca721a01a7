/* The constants of congestion control. The daemons always use the defaults. They are passed by
 * pointer so that `make tune` and `make ablate` can try others on the very same code. */
#pragma once

struct congestion_tuning {
#define CONSTANT(name, value, without) double name;
#include "sender/link/congestion_constants.def"
#undef CONSTANT
};

extern const struct congestion_tuning congestion_default_tuning;
