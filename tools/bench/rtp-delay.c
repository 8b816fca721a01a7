/* Usage: rtp-delay CAMERA_PORT INPUT_PORT OUTPUT_PORT SKIPPED_SECONDS SECONDS
 * Passes a camera's RTP from the first port on loopback to the second, and listens for the same
 * video at the third. Prints as JSON how many frames went in and came out after the skipped start,
 * and their delay from last packet to last packet. A frame is known by the last bytes of its last
 * slice, which are the same however it is cut into packets. */
#include "common/base/bytes.h"
#include "common/base/util.h"
#include "common/host/clock.h"

#include <netinet/in.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>

#define HEADER_BYTES 15 /* RTP's, and that of a fragment */
#define ENDING_BYTES 8
#define MAX_FRAMES 65536
#define SOCKET_BYTES (4 << 20)
#define LINGER_NS (500 * NS_PER_MS)

struct tally {
    struct {
        uint64_t ending;
        int64_t sent_ns; /* 0 once it has come out */
    } frame[MAX_FRAMES];
    int64_t delay_ns[MAX_FRAMES];
    unsigned sent, received;
};

static struct sockaddr_in loopback(unsigned long port)
{
    return (struct sockaddr_in){.sin_family = AF_INET,
                                .sin_port = htons((uint16_t)port),
                                .sin_addr = {htonl(INADDR_LOOPBACK)}};
}

static int listen_at(unsigned long port)
{
    struct sockaddr_in address = loopback(port);
    int fd = socket(AF_INET, SOCK_DGRAM, 0);
    if (fd < 0)
        return -1;
    setsockopt(fd, SOL_SOCKET, SO_RCVBUF, &(int){SOCKET_BYTES}, sizeof(int));
    return bind(fd, (struct sockaddr *)&address, sizeof address) < 0 ? -1 : fd;
}

/* Returns the last bytes of a packet that ends a frame, or 0 for any other. */
static uint64_t ending_of(const uint8_t *bytes, ssize_t size)
{
    bool ends = size >= HEADER_BYTES + ENDING_BYTES && bytes[1] & 0x80;
    return ends ? load_be(bytes + size - ENDING_BYTES, ENDING_BYTES) : 0;
}

static void note_output(struct tally *tally, uint64_t ending)
{
    for (unsigned i = tally->sent; i-- > 0;) {
        if (tally->frame[i].ending == ending && tally->frame[i].sent_ns) {
            tally->delay_ns[tally->received++] = monotonic_ns() - tally->frame[i].sent_ns;
            tally->frame[i].sent_ns = 0;
            return;
        }
    }
}

static void run(struct tally *tally, struct pollfd fd[2], struct sockaddr_in input, int64_t from_ns,
                int64_t until_ns)
{
    uint8_t bytes[UINT16_MAX];
    while (monotonic_ns() < until_ns + LINGER_NS) {
        poll(fd, 2, 100);
        ssize_t size = fd[0].revents ? recv(fd[0].fd, bytes, sizeof bytes, 0) : 0;
        int64_t now_ns = monotonic_ns();
        if (size > 0)
            sendto(fd[0].fd, bytes, (size_t)size, 0, (struct sockaddr *)&input, sizeof input);
        if (ending_of(bytes, size) && now_ns >= from_ns && now_ns < until_ns &&
            tally->sent < MAX_FRAMES) {
            tally->frame[tally->sent].ending = ending_of(bytes, size);
            tally->frame[tally->sent++].sent_ns = now_ns;
        }
        size = fd[1].revents ? recv(fd[1].fd, bytes, sizeof bytes, 0) : 0;
        if (ending_of(bytes, size))
            note_output(tally, ending_of(bytes, size));
    }
}

int main(int argc, char **argv)
{
    static struct tally tally;
    unsigned long number[5] = {0};
    for (int i = 0; argc == 6 && i < 5; i++)
        number[i] = strtoul(argv[i + 1], NULL, 10);
    if (number[3] >= number[4] || number[4] > 1000) {
        fputs("Usage: rtp-delay CAMERA_PORT INPUT_PORT OUTPUT_PORT SKIPPED_SECONDS SECONDS\n",
              stderr);
        return EXIT_FAILURE;
    }
    struct pollfd fd[2] = {{listen_at(number[0]), POLLIN, 0}, {listen_at(number[2]), POLLIN, 0}};
    if (fd[0].fd < 0 || fd[1].fd < 0)
        return perror("rtp-delay: cannot listen"), EXIT_FAILURE;
    int64_t start_ns = monotonic_ns();
    run(&tally, fd, loopback(number[1]), start_ns + (int64_t)number[3] * NS_PER_S,
        start_ns + (int64_t)number[4] * NS_PER_S);
    if (!tally.received)
        return fprintf(stderr, "rtp-delay: none of %u frames came out\n", tally.sent), EXIT_FAILURE;
    qsort(tally.delay_ns, tally.received, sizeof *tally.delay_ns, compare_int64);
    int64_t median_ns = tally.delay_ns[tally.received / 2];
    int64_t p95_ns = tally.delay_ns[tally.received * 95 / 100];
    printf("{\"sent\":%u,\"received\":%u,\"delay_median_ms\":%.2f,\"delay_p95_ms\":%.2f}\n",
           tally.sent, tally.received, (double)median_ns / NS_PER_MS, (double)p95_ns / NS_PER_MS);
    return EXIT_SUCCESS;
}
