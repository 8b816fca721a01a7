#include "tools/emulator/shipped.h"

#include "common/base/util.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

bool shipped_own_folder(char folder[PATH_MAX])
{
    if (!realpath("/proc/self/exe", folder))
        return false;
    *strrchr(folder, '/') = 0;
    return true;
}

bool shipped_find(const char *folder, const char *name, char path[PATH_MAX])
{
    const char *const places[][2] = {{"../share", "uepcast"}, {"..", folder}, {"../..", folder}};
    char own[PATH_MAX];
    if (!shipped_own_folder(own))
        return false;
    for (size_t i = 0; i < COUNT_OF(places); i++)
        if (snprintf(path, PATH_MAX, "%s/%s/%s/%s", own, places[i][0], places[i][1], name) <
                PATH_MAX &&
            access(path, F_OK) == 0)
            return true;
    return false;
}
