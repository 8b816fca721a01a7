#include "tools/emulator/emulator.h"

#include "common/base/util.h"
#include "tools/emulator/bottleneck.h"
#include "tools/emulator/damage.h"
#include "tools/emulator/rival.h"

#include <stdlib.h>
#include <string.h>

#define MAX_IN_FLIGHT 65536
#define PEAK_PACKETS 32768
#define POLICER_DEPTH_S 0.01
#define POLICER_MIN_BYTES 3000

struct flight {
    int64_t arrival_ns;
    uint64_t order;
    uint32_t flow, size;
    enum ecn ecn;
    uint8_t bytes[];
};

struct emulator {
    const struct schedule *schedule;
    enum direction direction;
    struct damage damage;
    struct emulator_stats stats;
    struct bottleneck bottleneck;
    int64_t ordered_ns; /* a recording keeps packets in order, so none arrives before this */
    struct rival rival;
    unsigned rival_step; /* of the schedule, up to which the rival has run */
    bool rival_running;
    double tokens;
    int64_t tokens_ns;

    struct flight *heap[MAX_IN_FLIGHT + 1]; /* from index 1, earliest first */
    size_t flights;
    uint64_t launched;

    struct {
        int64_t time_ns;
        uint64_t bytes_before;
    } offer[PEAK_PACKETS];
    uint64_t oldest_offer;
};

struct emulator *emulator_new(const struct schedule *schedule, enum direction direction,
                              uint64_t seed)
{
    struct emulator *emulator = calloc(1, sizeof *emulator);
    if (emulator) {
        emulator->schedule = schedule;
        emulator->direction = direction;
        emulator->bottleneck.schedule = schedule;
        emulator->bottleneck.direction = direction;
        emulator->damage.rng.state = rng_next(&(struct rng){2 * seed + direction});
        emulator->tokens = POLICER_MIN_BYTES;
    }
    return emulator;
}

void emulator_free(struct emulator *emulator)
{
    while (emulator && emulator->flights)
        free(emulator->heap[emulator->flights--]);
    free(emulator);
}

static const struct channel *channel_at(const struct emulator *emulator, int64_t time_ns)
{
    return schedule_channel(emulator->schedule, emulator->direction, time_ns);
}

static bool earlier(const struct flight *a, const struct flight *b)
{
    return a->arrival_ns != b->arrival_ns ? a->arrival_ns < b->arrival_ns : a->order < b->order;
}

static void note_offer(struct emulator *emulator, int64_t now_ns, size_t wire_bytes)
{
    struct emulator_stats *stats = &emulator->stats;
    emulator->offer[stats->offered % PEAK_PACKETS].time_ns = now_ns;
    emulator->offer[stats->offered++ % PEAK_PACKETS].bytes_before = stats->offered_bytes;
    stats->offered_bytes += wire_bytes;
    while (stats->offered - emulator->oldest_offer >= PEAK_PACKETS ||
           emulator->offer[emulator->oldest_offer % PEAK_PACKETS].time_ns <= now_ns - NS_PER_S)
        emulator->oldest_offer++;
    uint64_t before = emulator->offer[emulator->oldest_offer % PEAK_PACKETS].bytes_before;
    stats->peak_bytes = MAX(stats->peak_bytes, stats->offered_bytes - before);
}

static bool passes_policer(struct emulator *emulator, int64_t now_ns, size_t wire_bytes)
{
    double bytes_per_s = channel_at(emulator, now_ns)->police_bps / 8;
    if (bytes_per_s <= 0)
        return true;
    emulator->tokens =
        MIN(emulator->tokens + bytes_per_s * (double)(now_ns - emulator->tokens_ns) / NS_PER_S,
            MAX(bytes_per_s * POLICER_DEPTH_S, POLICER_MIN_BYTES));
    emulator->tokens_ns = now_ns;
    if (emulator->tokens < (double)wire_bytes)
        return false;
    emulator->tokens -= (double)wire_bytes;
    return true;
}

/* What the recording adds to the channel. */
static struct recording_point recorded_at(const struct emulator *emulator, int64_t time_ns)
{
    const struct recording *recording = &emulator->schedule->recording;
    return emulator->direction == FORWARD && recording->count ? *recording_at(recording, time_ns)
                                                              : (struct recording_point){0};
}

/* The rival meets the bottleneck alone: its radio is another one. */
static void run_rival_until(struct emulator *emulator, int64_t until_ns)
{
    for (int64_t now_ns, wait_ns;
         (now_ns = rival_next_ns(&emulator->rival, until_ns)) != NEVER_NS;) {
        int64_t leaves_ns = bottleneck_pass(&emulator->bottleneck, now_ns, RIVAL_PACKET_BYTES,
                                            &(enum ecn){ECN_NOT_ECT}, &wait_ns);
        bool lost = leaves_ns == NEVER_NS;
        int64_t round_trip_ns = channel_at(emulator, now_ns)->delay_ns +
                                recorded_at(emulator, now_ns).delay_ns +
                                schedule_channel(emulator->schedule, RETURN, now_ns)->delay_ns;
        rival_sent(&emulator->rival, (lost ? now_ns : leaves_ns) + round_trip_ns, lost);
        emulator->stats.rival_bytes += lost ? 0 : RIVAL_PACKET_BYTES;
    }
}

/* It uploads in each step that asks for it, and starts afresh after one that does not. */
static void run_rival(struct emulator *emulator, int64_t now_ns)
{
    const struct schedule *schedule = emulator->schedule;
    for (unsigned last = schedule_find(schedule, now_ns);; emulator->rival_step++) {
        const struct step *step = &schedule->step[emulator->rival_step];
        bool wanted = step->channel[FORWARD].rival, current = emulator->rival_step >= last;
        if (wanted && !emulator->rival_running)
            rival_start(&emulator->rival, step->start_ns);
        if ((emulator->rival_running = wanted))
            run_rival_until(emulator, current ? now_ns : step[1].start_ns - 1);
        if (current)
            return;
    }
}

static void launch(struct emulator *emulator, const struct channel *channel, int64_t sent_ns,
                   const uint8_t *bytes, size_t size, uint32_t flow, enum ecn ecn)
{
    struct damage *damage = &emulator->damage;
    struct flight *flight =
        emulator->flights < MAX_IN_FLIGHT ? malloc(sizeof *flight + size) : NULL;
    if (!flight) {
        emulator->stats.overflowed++;
        return;
    }
    int64_t jitter_ns = (int64_t)(rng_uniform(&damage->rng) * (double)channel->jitter_ns);
    if (emulator->direction == FORWARD && emulator->schedule->recording.count)
        sent_ns = emulator->ordered_ns =
            MAX(emulator->ordered_ns, sent_ns + recorded_at(emulator, sent_ns).delay_ns);
    *flight = (struct flight){sent_ns + channel->delay_ns + jitter_ns, emulator->launched++, flow,
                              (uint32_t)size, ecn};
    memcpy(flight->bytes, bytes, size);
    uint8_t header[IP_UDP_BYTES] = {0};
    bool header_hit = damage_bits(damage, channel, header, sizeof header);
    bool hit = damage_bits(damage, channel, flight->bytes, size);
    hit |= damage_symbols(damage, channel, flight->bytes, size);
    if (header_hit || (hit && channel->checksum)) {
        emulator->stats.lost++;
        free(flight);
        return;
    }
    emulator->stats.damaged += hit;

    size_t at = ++emulator->flights;
    for (; at > 1 && earlier(flight, emulator->heap[at / 2]); at /= 2)
        emulator->heap[at] = emulator->heap[at / 2];
    emulator->heap[at] = flight;
}

/* Returns whether the packet survives what the channel does to ECN-capable ones. */
static bool passes_ecn_fault(const struct channel *channel, enum ecn *ecn)
{
    if (!ecn_is_capable(*ecn))
        return true;
    if (channel->ecn == CHANNEL_ECN_BLEACH)
        *ecn = ECN_NOT_ECT;
    else if (channel->ecn == CHANNEL_ECN_CE)
        *ecn = ECN_CE;
    else if (channel->ecn == CHANNEL_ECN_ECT_1)
        *ecn = ECN_ECT_1;
    return channel->ecn != CHANNEL_ECN_DROP;
}

void emulator_push(struct emulator *emulator, int64_t now_ns, const uint8_t *bytes, size_t size,
                   uint32_t flow, enum ecn ecn)
{
    struct emulator_stats *stats = &emulator->stats;
    size_t wire_bytes = size + IP_UDP_BYTES;
    note_offer(emulator, now_ns, wire_bytes);
    if (emulator->direction == FORWARD)
        run_rival(emulator, now_ns);
    double mtu_bytes = channel_at(emulator, now_ns)->mtu_bytes;
    if (mtu_bytes > 0 && (double)wire_bytes > mtu_bytes) {
        stats->lost++;
        return;
    }
    if (!passes_policer(emulator, now_ns, wire_bytes)) {
        stats->policed++;
        return;
    }
    bool was_marked = ecn == ECN_CE;
    int64_t wait_ns,
        sent_ns = bottleneck_pass(&emulator->bottleneck, now_ns, wire_bytes, &ecn, &wait_ns);
    if (sent_ns == NEVER_NS) {
        stats->overflowed++;
        return;
    }
    stats->queue_ms[MIN(wait_ns / NS_PER_MS, EMULATOR_QUEUE_BINS - 1)]++;
    stats->marked += ecn == ECN_CE && !was_marked;
    stats->carried++;
    stats->carried_bytes += wire_bytes;
    const struct channel *channel = channel_at(emulator, sent_ns);
    const struct trace *losses = &emulator->schedule->losses;
    bool traced = emulator->direction == FORWARD && losses->count &&
                  losses->value[(stats->carried - 1) % losses->count];
    double recorded_loss = recorded_at(emulator, sent_ns).loss;
    traced |= recorded_loss > 0 && rng_uniform(&emulator->damage.rng) < recorded_loss;
    if (damage_loses(&emulator->damage, channel) || traced || !passes_ecn_fault(channel, &ecn)) {
        stats->lost++;
        return;
    }
    launch(emulator, channel, sent_ns, bytes, size, flow, ecn);
    if (channel->duplicate > 0 && rng_uniform(&emulator->damage.rng) < channel->duplicate)
        launch(emulator, channel, sent_ns, bytes, size, flow, ecn);
}

int64_t emulator_next_ns(const struct emulator *emulator)
{
    return emulator->flights ? emulator->heap[1]->arrival_ns : NEVER_NS;
}

int emulator_pop(struct emulator *emulator, int64_t now_ns, uint8_t *out, uint32_t *flow,
                 enum ecn *ecn)
{
    if (!emulator->flights || emulator_next_ns(emulator) > now_ns)
        return -1;
    struct flight **heap = emulator->heap, *first = heap[1], *last = heap[emulator->flights--];
    size_t at = 1;
    for (size_t child; (child = 2 * at) <= emulator->flights; at = child) {
        child += child < emulator->flights && earlier(heap[child + 1], heap[child]);
        if (!earlier(heap[child], last))
            break;
        heap[at] = heap[child];
    }
    heap[at] = last;

    int size = (int)first->size;
    memcpy(out, first->bytes, first->size);
    *flow = first->flow;
    *ecn = first->ecn;
    free(first);
    emulator->stats.delivered++;
    return size;
}

const struct emulator_stats *emulator_stats(const struct emulator *emulator)
{
    return &emulator->stats;
}

unsigned emulator_queue_ms(const struct emulator_stats *stats, double share)
{
    unsigned ms = 0;
    for (uint64_t seen = 0;
         ms < EMULATOR_QUEUE_BINS && (double)seen < share * (double)stats->carried; ms++)
        seen += stats->queue_ms[ms];
    return ms;
}
