#pragma once

#include <errno.h>
#include <unistd.h>

/* Writes all of it to a blocking descriptor. Returns 0 or a negative errno. */
static inline int file_write_all(int fd, const void *bytes, size_t size)
{
    for (size_t done = 0; done < size;) {
        ssize_t written = write(fd, (const char *)bytes + done, size - done);
        if (written < 0 && errno != EINTR)
            return -errno;
        done += written > 0 ? (size_t)written : 0;
    }
    return 0;
}
