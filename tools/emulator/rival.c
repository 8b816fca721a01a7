#include "tools/emulator/rival.h"

#include "common/base/util.h"

#include <math.h>

/* RFC 9438 section 4 */
#define BETA 0.7
#define C 0.4
#define INITIAL_WINDOW 10
#define LEAST_ROUND_TRIP_NS NS_PER_MS

void rival_start(struct rival *rival, int64_t now_ns)
{
    rival->window = INITIAL_WINDOW;
    rival->threshold = INFINITY;
    rival->now_ns = now_ns;
    rival->sent = rival->answered = rival->recovered = 0;
}

static void grow(struct rival *rival)
{
    double seconds = (double)(rival->now_ns - rival->epoch_ns) / NS_PER_S;
    double cubic = C * pow(seconds - cbrt((rival->peak - rival->threshold) / C), 3) + rival->peak;
    double reno = 3 * (1 - BETA) / (1 + BETA);
    rival->window += rival->window < rival->threshold
                         ? 1
                         : CLAMP(cubic - rival->window, reno, rival->window / 2) / rival->window;
    rival->window = MIN(rival->window, RIVAL_MAX_FLIGHT - 1);
}

int64_t rival_next_ns(struct rival *rival, int64_t until_ns)
{
    while ((double)(rival->sent - rival->answered) + 1 > rival->window) {
        uint64_t packet = rival->answered;
        int64_t answer_ns = rival->flight[packet % RIVAL_MAX_FLIGHT].answer_ns;
        if (answer_ns > until_ns)
            return NEVER_NS;
        rival->now_ns = MAX(rival->now_ns, answer_ns);
        rival->answered++;
        if (packet < rival->recovered)
            continue;
        if (!rival->flight[packet % RIVAL_MAX_FLIGHT].lost) {
            grow(rival);
            continue;
        }
        rival->peak = rival->window;
        rival->window = rival->threshold = MAX(BETA * rival->window, 2);
        rival->epoch_ns = rival->now_ns;
        rival->recovered = rival->sent;
    }
    return rival->now_ns <= until_ns ? rival->now_ns : NEVER_NS;
}

void rival_sent(struct rival *rival, int64_t answer_ns, bool lost)
{
    unsigned at = rival->sent++ % RIVAL_MAX_FLIGHT;
    rival->flight[at].answer_ns = MAX(answer_ns, rival->now_ns + LEAST_ROUND_TRIP_NS);
    rival->flight[at].lost = lost;
}
