/* Subcommands that are shell scripts, found beside the installed program or in the source tree. */
#include "common/base/util.h"
#include "tools/commands/commands.h"
#include "tools/emulator/shipped.h"

#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

int command_script(int argc, char **argv, struct error *error)
{
    (void)argc;
    char folder[PATH_MAX], path[PATH_MAX], *search;
    if (!shipped_own_folder(folder))
        return error_set(error, -EIO, "cannot find this program's folder: %s", strerror(errno));
    const char *inherited = getenv("PATH");
    if (asprintf(&search, "%s:%s", folder, inherited ? inherited : "/usr/bin:/bin") < 0)
        return error_set(error, -ENOMEM, "out of memory");
    setenv("PATH", search, 1);
    free(search);
    if (shipped_find("tools", argv[0], path))
        execv(path, argv);
    return error_set(error, -ENOENT, "cannot run %s/../share/uepcast/%s; install uepcast again",
                     folder, argv[0]);
}
