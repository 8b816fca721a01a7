#include "receiver/output/file/disk.h"

#include "common/base/util.h"

#include <dirent.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#define USUAL_SHARE 0.05
#define USUAL_MOST_BYTES 1e9
#define STAMP "-########T######Z"

bool disk_has_room(int fd, size_t bytes, const struct recording_rules *rules)
{
    struct statvfs disk;
    if (fstatvfs(fd, &disk) < 0 || !disk.f_blocks)
        return true;
    double block = (double)disk.f_frsize;
    double reserve = rules->reserve_mb
                         ? 1e6 * rules->reserve_mb
                         : MIN(USUAL_SHARE * block * (double)disk.f_blocks, USUAL_MOST_BYTES);
    return block * (double)disk.f_bavail >= reserve + (double)bytes;
}

/* Returns the copy's number, from 1, if `name` is one of the segments of `own`; otherwise 0. */
static unsigned long segment_copy(const char *name, const char *own)
{
    const char *ending = strrchr(own, '.');
    size_t stem = ending ? (size_t)(ending - own) : 0;
    if (!ending || strncmp(name, own, stem) != 0)
        return 0;
    name += stem;
    for (const char *shape = STAMP; *shape; shape++, name++)
        if (*shape == '#' ? *name < '0' || *name > '9' : *name != *shape)
            return 0;
    size_t digits = *name == '-' ? strspn(name + 1, "0123456789") : 0;
    if (strcmp(name + (digits ? digits + 1 : 0), ending) != 0)
        return 0;
    return digits ? strtoul(name + 1, NULL, 10) : 1;
}

int64_t disk_delete_oldest(const char *target, const char *spared)
{
    char path[PATH_MAX], oldest[NAME_MAX + 1] = "";
    snprintf(path, sizeof path, "%s", target);
    const char *own = strrchr(target, '/') ? strrchr(target, '/') + 1 : target;
    size_t stamped = (size_t)(strrchr(own, '.') - own) + strlen(STAMP);
    spared += own - target;
    DIR *folder = opendir(dirname(path));
    if (!folder)
        return -1;
    for (const struct dirent *entry; (entry = readdir(folder));) {
        unsigned long copy = segment_copy(entry->d_name, own);
        int order = strncmp(entry->d_name, oldest, stamped);
        if (copy && strcmp(entry->d_name, spared) != 0 &&
            (!*oldest || order < 0 || (order == 0 && copy < segment_copy(oldest, own))))
            snprintf(oldest, sizeof oldest, "%s", entry->d_name);
    }
    struct stat file;
    bool deleted = *oldest && fstatat(dirfd(folder), oldest, &file, AT_SYMLINK_NOFOLLOW) == 0 &&
                   unlinkat(dirfd(folder), oldest, 0) == 0;
    closedir(folder);
    return deleted ? file.st_size : -1;
}
