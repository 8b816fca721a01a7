#include "common/daemon/daemon.h"

#include <errno.h>
#include <string.h>

struct reload {
    struct settings read, merged; /* as the file has them; as they would be in effect */
};

static int apply(struct daemon *daemon, struct reload *reload, struct error *error)
{
    const struct daemon_role *role = daemon->role;
    const struct option *rows = settings_table(role->program).rows;
    int status = settings_load(&reload->read, role->program, daemon->argc, daemon->argv, error);
    if (status < 0)
        return status;
    memcpy(&reload->merged, &daemon->settings, sizeof reload->merged);
    for (const struct option *row = rows; row->name; row++)
        if (row->live)
            option_copy(row, &reload->merged, &reload->read);

    /* The statistics file is opened again even under its old name, for log rotation. */
    struct stats_file *stats = NULL;
    const struct settings *merged = &reload->merged;
    if ((status = settings_check(merged, role->program, error)) < 0 ||
        (role->check && (status = role->check(merged, error)) < 0) ||
        (*merged->stats && (status = stats_file_open(&stats, merged->stats, error)) < 0) ||
        (status = role->reload(daemon->context, merged, error)) < 0) {
        stats_file_close(stats);
        return status;
    }
    stats_file_close(daemon->stats);
    daemon->stats = stats;

    /* Other threads read the settings that cannot change, so those are not written. */
    for (const struct option *row = rows; row->name; row++) {
        if ((row->programs && !(row->programs & role->program)) ||
            option_equal(row, &daemon->settings, &reload->read))
            continue;
        if (row->live)
            option_copy(row, &daemon->settings, &reload->read);
        else
            log_warn("%s has changed, but takes effect only at a restart", row->name);
    }
    return 0;
}

void daemon_reload(struct daemon *daemon)
{
    struct error error = {"out of memory"};
    struct reload *reload = malloc(sizeof *reload);
    if (reload && apply(daemon, reload, &error) == 0)
        log_info("the settings are reloaded");
    else
        log_error("%s; keeping the old settings", error.text);
    free(reload);
}
