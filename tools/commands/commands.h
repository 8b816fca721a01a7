/* The subcommands of `uepcast`. Each takes its own name as argv[0], and returns 0, OPTIONS_ANSWERED
 * or a negative errno with a message. */
#pragma once

#include "common/daemon/options.h"

int command_keygen(int argc, char **argv, struct error *error);
int command_link(int argc, char **argv, struct error *error);
int command_compare(int argc, char **argv, struct error *error);
int command_jpwl(int argc, char **argv, struct error *error);
int command_sim(int argc, char **argv, struct error *error);
int command_status(int argc, char **argv, struct error *error);
int command_report(int argc, char **argv, struct error *error);
int command_script(int argc, char **argv, struct error *error);
