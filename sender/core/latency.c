#include "sender/core/latency.h"

#include "common/base/util.h"
#include "common/wire/stream_header.h"

#define PERIOD_NS (20 * NS_PER_S)

int64_t latency_with(const struct latency *latency, int64_t setting_ns)
{
    return MIN(setting_ns + MAX(latency->stretch_ns[0], latency->stretch_ns[1]),
               STREAM_MAX_LATENCY_MS * NS_PER_MS);
}

void latency_stretch(struct latency *latency, int64_t now_ns, int64_t stretch_ns)
{
    if (now_ns - latency->period_start_ns >= PERIOD_NS) {
        latency->period_start_ns = now_ns;
        latency->stretch_ns[1] = latency->stretch_ns[0];
        latency->stretch_ns[0] = 0;
    }
    latency->stretch_ns[0] = MAX(latency->stretch_ns[0], stretch_ns);
}
