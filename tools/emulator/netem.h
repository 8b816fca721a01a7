/* A schedule as the arguments of tc-netem(8). */
#pragma once

#include "tools/emulator/schedule.h"

#include <stdio.h>

/* A line for each step: its start in milliseconds, then the arguments for the forward and the
 * return path, between tabs. Prints nothing and returns -ENOTSUP, with a message, if netem cannot
 * do it. */
int netem_print(const struct schedule *schedule, FILE *out, struct error *error);
