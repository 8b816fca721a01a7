#include "tools/emulator/shipped.h"

#include "common/base/util.h"

#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

bool shipped_find(const char *folder, const char *name, char path[PATH_MAX])
{
    const char *const places[][2] = {{"../share", "uepcast"}, {"..", folder}, {"../..", folder}};
    char self[PATH_MAX];
    const char *own = realpath("/proc/self/exe", self) ? dirname(self) : NULL;
    for (size_t i = 0; own && i < COUNT_OF(places); i++)
        if (snprintf(path, PATH_MAX, "%s/%s/%s/%s", own, places[i][0], places[i][1], name) <
                PATH_MAX &&
            access(path, F_OK) == 0)
            return true;
    return false;
}
