/* A serial port as a plain stream of bytes: 8N1, with no flow control. */
#pragma once

#include <stdbool.h>

bool serial_has_speed(unsigned long baud);

/* Returns a descriptor that does not block, or a negative errno. */
int serial_open(const char *device, unsigned baud);
