/* Usage: datagrams PORT_A PORT_B COUNT BYTES A_SECOND
 * Sends numbered datagrams to two udp-listen ports on loopback, and prints as JSON what came back
 * from each: how many, how many out of order or damaged, and their delays. */
#include "common/base/bytes.h"
#include "common/base/util.h"
#include "common/host/clock.h"

#include <netinet/in.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>

#define HEAD_BYTES 12
#define MOST_BYTES 4096
#define LINGER_NS (1200 * NS_PER_MS)
/* A wait that overruns by this much was a stall of the host, and not the scheduler's delay. */
#define STALL_NS (100 * NS_PER_MS)

struct end {
    unsigned taken, wrong;
    uint64_t next;
    double *delay_ms;
};

static void take(struct end *end, int fd, size_t size, unsigned count)
{
    uint8_t bytes[MOST_BYTES];
    ssize_t got = recv(fd, bytes, sizeof bytes, 0);
    if (got < 0)
        return;
    uint64_t number = load_be(bytes, 4);
    if ((size_t)got != size || number < end->next || number >= count ||
        bytes[size - 1] != (uint8_t)number) {
        end->wrong++;
        return;
    }
    end->next = number + 1;
    end->delay_ms[end->taken++] =
        (double)(monotonic_ns() - (int64_t)load_be(bytes + 4, 8)) / NS_PER_MS;
}

int main(int argc, char **argv)
{
    unsigned long number[5] = {0};
    for (int i = 0; argc == 6 && i < 5; i++)
        number[i] = strtoul(argv[i + 1], NULL, 10);
    unsigned count = (unsigned)number[2], sent = 0;
    size_t size = number[3];
    if (!count || size <= HEAD_BYTES || size > MOST_BYTES || !number[4])
        return fputs("Usage: datagrams PORT_A PORT_B COUNT BYTES A_SECOND\n", stderr), EXIT_FAILURE;
    double *delay_ms = calloc(2 * (size_t)count, sizeof *delay_ms);
    if (!delay_ms)
        return EXIT_FAILURE;
    struct end end[2] = {{.delay_ms = delay_ms}, {.delay_ms = delay_ms + count}};
    struct pollfd fd[2];
    for (unsigned i = 0; i < 2; i++) {
        struct sockaddr_in to = {.sin_family = AF_INET,
                                 .sin_port = htons((uint16_t)number[i]),
                                 .sin_addr = {htonl(INADDR_LOOPBACK)}};
        fd[i] = (struct pollfd){socket(AF_INET, SOCK_DGRAM, 0), POLLIN, 0};
        if (fd[i].fd < 0 || connect(fd[i].fd, (struct sockaddr *)&to, sizeof to) < 0)
            count = 0;
    }
    for (int64_t due_ns = monotonic_ns(), now_ns; (now_ns = monotonic_ns()) < due_ns + LINGER_NS;) {
        uint8_t bytes[MOST_BYTES] = {0};
        if (sent < count && now_ns >= due_ns) {
            store_be(bytes, sent, 4);
            store_be(bytes + 4, (uint64_t)now_ns, 8);
            bytes[size - 1] = (uint8_t)sent++;
            for (unsigned i = 0; i < 2; i++)
                send(fd[i].fd, bytes, size, 0);
            due_ns += NS_PER_S / (int64_t)number[4];
        }
        int64_t wait_ms = sent < count ? MAX((due_ns - now_ns) / NS_PER_MS + 1, 0) : 100;
        poll(fd, 2, (int)wait_ms);
        for (unsigned i = 0; i < 2; i++)
            if (fd[i].revents)
                take(&end[i], fd[i].fd, size, count);
        /* A stall postpones the rest, which would otherwise go in a burst or not at all. */
        int64_t overrun_ns = monotonic_ns() - now_ns - wait_ms * NS_PER_MS;
        due_ns += overrun_ns > STALL_NS ? overrun_ns : 0;
    }
    for (unsigned i = 0; i < 2; i++) {
        qsort(end[i].delay_ms, end[i].taken, sizeof *delay_ms, compare_double);
        printf("{\"taken\":%u,\"wrong\":%u,\"median_ms\":%.1f,\"p95_ms\":%.1f}\n", end[i].taken,
               end[i].wrong, end[i].delay_ms[end[i].taken / 2],
               end[i].delay_ms[end[i].taken * 95 / 100]);
    }
    free(delay_ms);
    return EXIT_SUCCESS;
}
