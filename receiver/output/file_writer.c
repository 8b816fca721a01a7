#include "receiver/output/file_writer.h"

#include "common/base/util.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define PATIENCE_MS 1000
#define PIPE_BYTES (1 << 20)

bool path_has_type(const char *path, mode_t type)
{
    struct stat status;
    return stat(path, &status) == 0 && (status.st_mode & S_IFMT) == type;
}

int outlet_open(struct outlet *outlet, const struct sink_options *options, struct error *error)
{
    const char *path = options->target;
    *outlet = (struct outlet){.options = options, .fd = -1, .saved_flags = -1, .fresh = true};
    if (!strcmp(path, "-")) {
        if (isatty(STDOUT_FILENO))
            return error_set(error, -EINVAL,
                             "output \"-\" is a terminal; pipe it, as in | ffplay -");
        outlet->fd = fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 3);
        outlet->saved_flags = fcntl(outlet->fd, F_GETFL);
        fcntl(outlet->fd, F_SETFL, outlet->saved_flags | O_NONBLOCK);
    } else if ((outlet->is_fifo = path_has_type(path, S_IFIFO))) {
        if (access(path, W_OK) == 0)
            return 0;
    } else {
        outlet->fd = open(path, O_WRONLY | O_CREAT | O_NONBLOCK | O_CLOEXEC, 0666);
        outlet->is_file = outlet->fd >= 0 && path_has_type(path, S_IFREG);
    }
    if (outlet->fd < 0)
        return error_set(error, -EIO, "output \"%s\": cannot write it: %s", path, strerror(errno));
    fcntl(outlet->fd, F_SETPIPE_SZ, PIPE_BYTES);
    return 0;
}

void outlet_close(struct outlet *outlet)
{
    if (outlet->saved_flags >= 0)
        fcntl(outlet->fd, F_SETFL, outlet->saved_flags);
    if (outlet->fd >= 0)
        close(outlet->fd);
}

/* Cuts a file back to its whole frames. */
static int cut_back(const struct outlet *outlet)
{
    if (ftruncate(outlet->fd, outlet->size) < 0 || lseek(outlet->fd, outlet->size, SEEK_SET) < 0)
        return -errno;
    return 0;
}

int outlet_begin(struct outlet *outlet)
{
    if (outlet->given_up)
        return -ETIMEDOUT;
    if (outlet->fd < 0) {
        if ((outlet->fd = open(outlet->options->target, O_WRONLY | O_NONBLOCK | O_CLOEXEC)) < 0)
            return -errno;
        fcntl(outlet->fd, F_SETPIPE_SZ, PIPE_BYTES);
    }
    return outlet->fresh && outlet->is_file ? cut_back(outlet) : 0;
}

int outlet_write(struct outlet *outlet, struct iovec *vector, int count)
{
    while (count) {
        ssize_t written = writev(outlet->fd, vector, count);
        if (written < 0 && errno != EAGAIN && errno != EINTR)
            return -errno;
        if (written < 0 && !poll(&(struct pollfd){outlet->fd, POLLOUT, 0}, 1, PATIENCE_MS) &&
            *outlet->options->closing) {
            outlet->given_up = true;
            return -ETIMEDOUT;
        }
        size_t done = (size_t)MAX(written, 0);
        for (; count && done >= vector->iov_len; count--)
            done -= vector++->iov_len;
        if (count)
            *vector = (struct iovec){(char *)vector->iov_base + done, vector->iov_len - done};
    }
    return 0;
}

int outlet_end(struct outlet *outlet, int status)
{
    outlet->fresh &= status < 0;
    if (outlet->is_file && status == 0) {
        outlet->size = lseek(outlet->fd, 0, SEEK_CUR);
    } else if (outlet->is_file) {
        cut_back(outlet);
    } else if (outlet->is_fifo && status == -EPIPE) {
        close(outlet->fd);
        outlet->fd = -1;
        outlet->fresh = true;
        return -ENXIO;
    }
    return status;
}
