#include "common/net/serial.h"

#include "common/base/util.h"

#include <errno.h>
#include <fcntl.h>
#include <termios.h>
#include <unistd.h>

#define SPEED(baud)                                                                                \
    {                                                                                              \
        baud, B##baud                                                                              \
    }

static speed_t speed_of(unsigned long baud)
{
    static const struct {
        unsigned long baud;
        speed_t speed;
    } speeds[] = {SPEED(1200),    SPEED(2400),   SPEED(4800),   SPEED(9600),    SPEED(19200),
                  SPEED(38400),   SPEED(57600),  SPEED(115200), SPEED(230400),  SPEED(460800),
                  SPEED(500000),  SPEED(576000), SPEED(921600), SPEED(1000000), SPEED(1500000),
                  SPEED(2000000), SPEED(3000000)};
    for (size_t i = 0; i < COUNT_OF(speeds); i++)
        if (speeds[i].baud == baud)
            return speeds[i].speed;
    return B0;
}

bool serial_has_speed(unsigned long baud)
{
    return speed_of(baud) != B0;
}

int serial_open(const char *device, unsigned baud)
{
    struct termios line;
    int fd = open(device, O_RDWR | O_NOCTTY | O_NONBLOCK | O_CLOEXEC);
    if (fd >= 0 && tcgetattr(fd, &line) == 0) {
        cfmakeraw(&line);
        line.c_iflag &= ~(tcflag_t)IXOFF;
        line.c_cflag = (line.c_cflag | CLOCAL | CREAD) & ~(tcflag_t)(CRTSCTS | CSTOPB | HUPCL);
        if (cfsetspeed(&line, speed_of(baud)) == 0 && tcsetattr(fd, TCSANOW, &line) == 0)
            return fd;
    }
    int cause = errno;
    if (fd >= 0)
        close(fd);
    return -cause;
}
