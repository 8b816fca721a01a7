/* The files that come with the programs, installed or in the source tree. */
#pragma once

#include <limits.h>
#include <stdbool.h>

/* The folder that this program is in. Sets errno if it fails. */
bool shipped_own_folder(char folder[PATH_MAX]);

/* Finds `name` in the installed folder of shared files, or else in `folder` of the tree. */
bool shipped_find(const char *folder, const char *name, char path[PATH_MAX]);
