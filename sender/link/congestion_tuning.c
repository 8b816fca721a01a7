#include "sender/link/congestion_tuning.h"

const struct congestion_tuning congestion_default_tuning = {
#define CONSTANT(name, value, without) .name = (value),
#include "sender/link/congestion_constants.def"
#undef CONSTANT
};
