#include "tools/emulator/codel.h"

#include "common/base/util.h"

#include <math.h>

/* RFC 8289 sections 4.2 and 4.3 */
#define TARGET_NS (5 * NS_PER_MS)
#define INTERVAL_NS (100 * NS_PER_MS)
#define MTU_BYTES 1500

/* A backlog of one packet is no queue, however long a slow link takes to send it. */
static bool queue_persists(struct codel *codel, int64_t now_ns, int64_t sojourn_ns,
                           double backlog_bytes)
{
    if (sojourn_ns < TARGET_NS || backlog_bytes <= MTU_BYTES) {
        codel->first_above_ns = 0;
        return false;
    }
    if (!codel->first_above_ns)
        codel->first_above_ns = now_ns + INTERVAL_NS;
    return now_ns >= codel->first_above_ns;
}

bool codel_signals(struct codel *codel, int64_t now_ns, int64_t sojourn_ns, double backlog_bytes)
{
    if (!queue_persists(codel, now_ns, sojourn_ns, backlog_bytes)) {
        codel->dropping = false;
        return false;
    }
    if (!codel->dropping) {
        /* A queue that returns soon is met with the drop rate that controlled it last time. */
        unsigned drops = codel->count - codel->last_count;
        bool recent = now_ns - codel->drop_next_ns < 16 * INTERVAL_NS;
        codel->last_count = codel->count = drops > 1 && recent ? drops : 1;
        codel->drop_next_ns = now_ns;
        codel->dropping = true;
    } else if (now_ns >= codel->drop_next_ns) {
        codel->count++;
    } else {
        return false;
    }
    codel->drop_next_ns += (int64_t)(INTERVAL_NS / sqrt(codel->count));
    return true;
}
