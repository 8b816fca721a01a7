/* Writes the stream header, which has all that a receiver needs to join, and decides when each path
 * repeats it. It is sent at short intervals at the start and after a change, and otherwise two to
 * four times a second. On a path that carries no video, the headers also serve as probes: the
 * reports about them are all that we learn of that path. */
#include "common/wire/armour.h"
#include "common/wire/clock.h"
#include "sender/core/state.h"

/* At the start, frames wait at most this long for a first report. That is long enough for an answer
 * over a geostationary satellite, and still gives pictures within a second if none comes. */
#define FIRST_REPORT_WAIT_NS (650 * NS_PER_MS)
/* After a change, headers take this share of the path's rate, but are at least this far apart. */
#define QUICK_SHARE 0.15
#define QUICK_INTERVAL_NS (30 * NS_PER_MS)
/* Otherwise they take this share of the path's rate, but are at least this far apart. */
#define STEADY_SHARE 0.005
#define STEADY_INTERVAL_NS (250 * NS_PER_MS)
/* However low the rate is, those intervals are no longer than this. */
#define MAX_INTERVAL_NS (480 * NS_PER_MS)
/* The interval on a backup path that stands by, whose traffic may be metered. */
#define BACKUP_INTERVAL_NS (2 * NS_PER_S)
/* After this long without reports, the return path counts as gone and not just as poor. */
#define RETURN_PATH_TIMEOUT_NS (10 * NS_PER_S)
/* Only headers can show that an idle path's loss has ended, and that takes about forty of them. So
 * on an idle, lossy path they take this share of the rate of the paths in use, but are at least
 * this far apart. */
#define LOSSY_SHARE 0.01
#define LOSSY_INTERVAL_NS (50 * NS_PER_MS)
/* An idle path is lossy above this share of loss. Forty headers could not tell less from none. */
#define LOSSY_MIN_LOSS (1.0 / 40)
/* If video at the ceiling has delayed a path's probes, they catch up by at most this much. */
#define PROBE_CATCH_UP_NS (50 * NS_PER_MS)

uint32_t sender_ticks(const struct sender *sender, int64_t time_ns)
{
    return sender->config.first_ticks + (uint32_t)ticks_from_ns(time_ns - sender->epoch_ns);
}

/* Returns the interval at which the path's headers take that rate. */
static int64_t interval_at(const struct path *path, double bps)
{
    return (int64_t)(8.0 * NS_PER_S * path->header.wire_bytes / bps);
}

/* After a start probe the gap is longer, so that a report falls due first and ends with the train.
 */
static int64_t quick_interval_ns(const struct path *path)
{
    int64_t least_ns = QUICK_INTERVAL_NS * (path->header.was_padded ? 2 : 1);
    return CLAMP(interval_at(path, QUICK_SHARE * path->pacer.rate_bps), least_ns, MAX_INTERVAL_NS);
}

/* Returns whether this is a main path that is being probed to see if it can have the video back. */
static bool is_probed(const struct path *path)
{
    return !path->used && path->probe_bps > 0;
}

static int64_t next_interval_ns(const struct bond *bond, const struct path *path)
{
    if (is_probed(path))
        return interval_at(path, MIN(path->probe_bps, path->pacer.rate_bps));
    if (path->header.quick_copies)
        return quick_interval_ns(path);
    bool idle = !path->used && path->reporter;
    if (idle && path->config.backup && !path->stalled)
        return BACKUP_INTERVAL_NS;
    if (idle && !path->config.backup && listener_present(path->reporter, path->header.sent_ns) &&
        path->reporter->report.channel.loss > LOSSY_MIN_LOSS)
        return CLAMP(interval_at(path, LOSSY_SHARE * bond_rate_bps(bond)), LOSSY_INTERVAL_NS,
                     MAX_INTERVAL_NS);
    return CLAMP(interval_at(path, STEADY_SHARE * path->pacer.rate_bps), STEADY_INTERVAL_NS,
                 MAX_INTERVAL_NS);
}

double announce_bps(const struct sender *sender)
{
    const struct path *path;
    const struct bond *bond = &sender->bond;
    double bps = 0, probes_bps = 0;
    FOR_EACH_PATH (path, bond) {
        if (!path->config.enabled && !path->used)
            continue;
        double path_bps =
            8.0 * NS_PER_S * path->header.wire_bytes / (double)MAX(next_interval_ns(bond, path), 1);
        if (is_probed(path))
            probes_bps += path_bps;
        else
            bps += path_bps;
    }
    /* Probes do not share a path with the video, so they cost it only what exceeds the ceiling. */
    return bps + MAX(probes_bps - (bond->total.ceiling_bps - bond_capacity_bps(bond)), 0);
}

void announce_start(struct sender *sender)
{
    const struct sender_config *config = &sender->config;
    sender->announcer = (struct announcer){
        .header = {.started_s = config->started_s,
                   .interactive = !config->multicast,
                   .follows_flight = !config->multicast,
                   .no_video = config->no_video,
                   .codec = config->codec,
                   .format = config->format,
                   .codec_header = config->codec_header},
    };
}

void announce_soon_on(struct path *path, int64_t now_ns, unsigned copies)
{
    struct header_timer *timer = &path->header;
    timer->due_ns = MIN(timer->due_ns, MAX(now_ns, timer->sent_ns + quick_interval_ns(path)));
    timer->quick_copies = MAX(timer->quick_copies, copies);
}

void announce_soon(struct sender *sender, int64_t now_ns, unsigned copies)
{
    struct path *path;
    FOR_EACH_PATH (path, &sender->bond)
        if (path->config.enabled || path->used)
            announce_soon_on(path, now_ns, copies);
}

void announce_now(struct sender *sender, int64_t now_ns, unsigned copies)
{
    struct path *path;
    FOR_EACH_PATH (path, &sender->bond)
        path->header.due_ns = now_ns;
    announce_soon(sender, now_ns, copies);
}

/* Returns whether a path has answered, but its reports have yet to cover its start probe. */
static bool is_measuring(const struct bond *bond, int64_t now_ns)
{
    const struct path *path;
    FOR_EACH_PATH (path, bond)
        if (start_probe_is_pending(&path->start_probe) && receivers_count(&path->receivers, now_ns))
            return true;
    return false;
}

/* A path's first stream headers are its start probe, unless the rate does not follow one link,
 * or the link damages large packets. Returns the size to pad this one to. */
static uint16_t next_padded_bytes(const struct sender *sender, struct path *path)
{
    const struct sender_config *config = &sender->config;
    if (!sender->ready && path->pacer.counter == path->pacer.first && !config->multicast &&
        !config->tuning.fixed_rate && !config->salvage)
        start_probe_begin(&path->start_probe, &path->pacer, STREAM_MAX_PADDED);
    if (!path->start_probe.unsent)
        return 0;
    path->start_probe.unsent--;
    return STREAM_MAX_PADDED;
}

void announce_update(struct sender *sender, int64_t now_ns)
{
    struct stream_header *header = &sender->announcer.header;
    bool heard = bond_receivers(&sender->bond, now_ns) > 0;
    bool measured = heard && !is_measuring(&sender->bond, now_ns);
    if (!sender->ready && (measured || now_ns - sender->epoch_ns >= FIRST_REPORT_WAIT_NS)) {
        sender->ready = true;
        announce_now(sender, now_ns, ANNOUNCE_CHANGE_COPIES);
    }
    /* An interactive sender makes receivers insist on an answer to their challenge. Some members of
     * a multicast group may have no return path, so that cannot be asked of a group. */
    bool interactive = !sender->config.multicast && (heard || !sender->ready);
    bool persistent = schedule_is_persistent(sender, now_ns);
    if (interactive != header->interactive || persistent != header->persistent)
        announce_soon(sender, now_ns, ANNOUNCE_CHANGE_COPIES);
    unsigned returning = bond_returning(&sender->bond, now_ns);
    if (returning != header->returning)
        announce_soon(sender, now_ns, 1);
    header->returning = (uint8_t)returning;
    header->interactive = interactive;
    header->persistent = persistent;
    if (interactive && heard)
        sender->announcer.answering_until_ns = now_ns + RETURN_PATH_TIMEOUT_NS;
    header->answers_keys = now_ns < sender->announcer.answering_until_ns &&
                           sender->config.codec->predictive && !sender->config.copy;
}

static uint32_t stretched_ms(const struct sender *sender, int64_t latency_ns)
{
    return (uint32_t)DIV_CEIL(latency_stretched_ns(&sender->stretch, latency_ns), NS_PER_MS);
}

size_t announce_write(struct sender *sender, struct path *path, int64_t now_ns,
                      struct packet_head *head, uint8_t out[PACKET_MAX_BYTES])
{
    struct stream_header *header = &sender->announcer.header;
    struct latency_range range = sender->config.tuning.latency;
    bool elastic = range.least_ns < range.most_ns;
    header->latency_ms = stretched_ms(sender, latency_nominal_ns(range));
    header->least_latency_ms = elastic ? (uint32_t)(range.least_ns / NS_PER_MS) : 0;
    header->most_latency_ms = elastic ? stretched_ms(sender, range.most_ns) : 0;
    if (!sender->has_frame)
        header->frame_ticks = head->ticks;
    header->padded_bytes = next_padded_bytes(sender, path);
    receivers_answer(&path->receivers, header);

    head->kind = PACKET_STREAM_HEADER;
    head->guard = sender->config.salvage;
    size_t size = stream_header_write(header, head, &path->keys, out);
    if (head->guard)
        size = armour_wrap(sender->rs, out, size);

    struct header_timer *timer = &path->header;
    timer->was_padded = header->padded_bytes;
    if (path->start_probe.unsent)
        return size;
    if (!header->padded_bytes)
        timer->wire_bytes = (unsigned)size + path->config.ip_header_bytes;
    timer->quick_copies -= timer->quick_copies > 0;
    timer->sent_ns = now_ns;
    int64_t from_ns =
        is_probed(path) ? CLAMP(timer->due_ns, now_ns - PROBE_CATCH_UP_NS, now_ns) : now_ns;
    timer->due_ns = sender->ready ? from_ns + next_interval_ns(&sender->bond, path)
                                  : MIN(now_ns + quick_interval_ns(path),
                                        sender->epoch_ns + FIRST_REPORT_WAIT_NS);
    return size;
}
