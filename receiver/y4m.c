#include "receiver/y4m.h"

#include "common/base/util.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#define VECTORS 1024
#define PATIENCE_MS 1000

static bool has_type(const char *path, mode_t type)
{
    struct stat status;
    return stat(path, &status) == 0 && (status.st_mode & S_IFMT) == type;
}

bool y4m_accepts(const char *target)
{
    const char *dot = strrchr(target, '.');
    return !strcmp(target, "-") || (dot && !strcasecmp(dot, ".y4m")) || has_type(target, S_IFIFO) ||
           has_type(target, S_IFCHR);
}

int y4m_open(struct y4m *y4m, const char *path, const atomic_bool *closing, struct error *error)
{
    *y4m = (struct y4m){.path = path, .fd = -1, .saved_flags = -1, .closing = closing};
    if (!strcmp(path, "-")) {
        if (isatty(STDOUT_FILENO))
            return error_set(error, -EINVAL,
                             "output \"-\" is a terminal; pipe it, as in | ffplay -");
        y4m->fd = fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 3);
        y4m->saved_flags = fcntl(y4m->fd, F_GETFL);
        fcntl(y4m->fd, F_SETFL, y4m->saved_flags | O_NONBLOCK);
    } else if ((y4m->is_fifo = has_type(path, S_IFIFO))) {
        if (access(path, W_OK) == 0)
            return 0;
    } else {
        y4m->fd = open(path, O_WRONLY | O_CREAT | O_NONBLOCK | O_CLOEXEC, 0666);
        y4m->is_file = y4m->fd >= 0 && has_type(path, S_IFREG);
    }
    if (y4m->fd < 0)
        return error_set(error, -EIO, "output \"%s\": cannot write it: %s", path, strerror(errno));
    fcntl(y4m->fd, F_SETPIPE_SZ, 1 << 20);
    return 0;
}

void y4m_close(struct y4m *y4m)
{
    if (y4m->saved_flags >= 0)
        fcntl(y4m->fd, F_SETFL, y4m->saved_flags);
    if (y4m->fd >= 0)
        close(y4m->fd);
    converter_clear(&y4m->converter);
}

static int write_all(struct y4m *y4m, struct iovec *vector, int count)
{
    while (count) {
        ssize_t written = writev(y4m->fd, vector, count);
        if (written < 0 && errno != EAGAIN && errno != EINTR)
            return -errno;
        if (written < 0 && !poll(&(struct pollfd){y4m->fd, POLLOUT, 0}, 1, PATIENCE_MS) &&
            *y4m->closing) {
            y4m->given_up = true;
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

static size_t format_header(const struct video_format *format, char *out, size_t size)
{
    static const char *const sampling[][2] = {
        {"mono", "mono10"}, {NULL, "420p10"}, {"422", "422p10"}, {"444", "444p10"}};
    static const char *const siting[] = {"420jpeg", "420mpeg2", "420paldv"};
    const char *name = sampling[format->chroma][format->depth > 8];
    return (size_t)snprintf(
        out, size, "YUV4MPEG2 W%u H%u F%u:%u Ip A%u:%u C%s XCOLORRANGE=%s\n", format->width,
        format->height, format->fps_num, format->fps_den, format->aspect_num, format->aspect_den,
        name ? name : siting[format->siting], format->full_range ? "FULL" : "LIMITED");
}

static int write_frame(struct y4m *y4m, const struct picture *picture)
{
    char header[160];
    size_t size = y4m->has_header ? 0 : format_header(&y4m->format, header, sizeof header);
    size += (size_t)snprintf(header + size, sizeof header - size, "FRAME\n");
    struct iovec vector[VECTORS] = {{header, size}};
    int count = 1;
    for (unsigned plane = 0; plane < video_planes(&y4m->format); plane++) {
        size_t row =
            (size_t)video_plane_width(&y4m->format, plane) * (y4m->format.depth > 8 ? 2 : 1);
        for (unsigned y = 0; y < video_plane_height(&y4m->format, plane); y++) {
            int status = count == VECTORS ? write_all(y4m, vector, count) : 0;
            if (status < 0)
                return status;
            count %= VECTORS;
            if (y && count && picture->stride[plane] == row)
                vector[count - 1].iov_len += row;
            else
                vector[count++] =
                    (struct iovec){picture->plane[plane] + y * picture->stride[plane], row};
        }
    }
    return write_all(y4m, vector, count);
}

/* Cuts a file back to its whole frames. */
static int cut_back(const struct y4m *y4m)
{
    return ftruncate(y4m->fd, y4m->size) == 0 && lseek(y4m->fd, y4m->size, SEEK_SET) >= 0 ? 0
                                                                                          : -errno;
}

int y4m_write(struct y4m *y4m, struct picture *picture)
{
    if (y4m->given_up)
        return -ETIMEDOUT;
    if (y4m->fd < 0) {
        if ((y4m->fd = open(y4m->path, O_WRONLY | O_NONBLOCK | O_CLOEXEC)) < 0)
            return -errno;
        fcntl(y4m->fd, F_SETPIPE_SZ, 1 << 20);
    }
    if (!y4m->has_header) {
        y4m->format = picture->format;
        if (y4m->is_file && cut_back(y4m) < 0)
            return -errno;
    }
    struct picture *converted = convert_picture(&y4m->converter, picture, &y4m->format);
    int status = converted ? write_frame(y4m, converted) : -ENOMEM;
    picture_unref(converted);

    y4m->has_header |= status == 0;
    if (y4m->is_file && status == 0) {
        y4m->size = lseek(y4m->fd, 0, SEEK_CUR);
    } else if (y4m->is_file) {
        cut_back(y4m);
    } else if (y4m->is_fifo && status == -EPIPE) {
        close(y4m->fd);
        y4m->fd = -1;
        y4m->has_header = false;
        return -ENXIO;
    }
    return status;
}
