/* Usage: line FIRST SECOND ERROR_RATE
 * A serial line between two pseudo-terminals, which it links under these names. It damages that
 * share of the bytes, both ways. */
#include "common/base/rng.h"

#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <termios.h>
#include <unistd.h>

/* The far end stays open here, so that the line does not hang up between its users. */
static int make_terminal(const char *name)
{
    struct termios mode;
    int near = posix_openpt(O_RDWR | O_NOCTTY);
    int far = near < 0 || unlockpt(near) < 0 ? -1 : open(ptsname(near), O_RDWR | O_NOCTTY);
    if (far < 0 || tcgetattr(far, &mode) < 0)
        return -1;
    cfmakeraw(&mode);
    return tcsetattr(far, TCSANOW, &mode) < 0 || symlink(ptsname(near), name) < 0 ? -1 : near;
}

int main(int argc, char **argv)
{
    struct pollfd end[2] = {{-1, POLLIN, 0}, {-1, POLLIN, 0}};
    struct rng rng = {1};
    if (argc != 4 || (end[0].fd = make_terminal(argv[1])) < 0 ||
        (end[1].fd = make_terminal(argv[2])) < 0) {
        perror("line FIRST SECOND ERROR_RATE");
        return EXIT_FAILURE;
    }
    double rate = strtod(argv[3], NULL);
    while (poll(end, 2, -1) > 0) {
        for (unsigned i = 0; i < 2; i++) {
            unsigned char bytes[4096];
            ssize_t size = end[i].revents & POLLIN ? read(end[i].fd, bytes, sizeof bytes) : 0;
            for (ssize_t at = 0; at < size; at++)
                bytes[at] ^= rng_uniform(&rng) < rate ? 1 << rng_below(&rng, 8) : 0;
            if (size > 0 && write(end[!i].fd, bytes, (size_t)size) != size)
                return EXIT_FAILURE;
        }
    }
    return EXIT_FAILURE;
}
