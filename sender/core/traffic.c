/* The datagrams that enter and leave the core. A report that comes in is passed to congestion
 * control, to the detection of the path's MTU, and to key frames and repair. Packets go out in
 * order of priority: the side link's, then stream headers, then slices on the best path that is
 * free. */
#include "sender/core/state.h"

#include "common/side/seal.h"
#include "common/wire/armour.h"

/* A path keeps its packet counter even when it is disabled and enabled again. Its keys stay the
 * same, so a counter must never be used twice. */
void sender_set_path(struct sender *sender, int64_t now_ns, unsigned index,
                     const struct path_config *config)
{
    const struct sender_config *settings = &sender->config;
    struct bond *bond = &sender->bond;
    struct path *path = &bond->path[index];
    for (; bond->slots <= index; bond->slots++) {
        keys_for_path(&bond->path[bond->slots].keys, &settings->keys, bond->slots);
        pacer_init(&bond->path[bond->slots].pacer, settings->tuning.bitrate_bps,
                   settings->packet_bytes + settings->ip_header_bytes, settings->first_counter);
    }
    if (config->enabled && !path->config.enabled) {
        receivers_clear(&path->receivers);
        path->receivers.tuning =
            settings->congestion ? settings->congestion : &congestion_default_tuning;
        path->reporter = NULL;
        path->heard_bps = 0;
        path->mtu = (struct path_mtu){0};
        ecn_restart(&path->ecn);
        sender->bursts.width[index] = (struct width){0};
        path->header = (struct header_timer){
            .due_ns = now_ns, .sent_ns = now_ns - NS_PER_S, .quick_copies = ANNOUNCE_CHANGE_COPIES};
    }
    bond->enabled += config->enabled - path->config.enabled;
    path->config = *config;
    path->pacer.max_packet_bytes = settings->packet_bytes + config->ip_header_bytes +
                                   (settings->side ? SIDE_MESSAGE_BYTES : 0);
    target_rate_update(sender, now_ns);
}

/* Returns the path that a report is about, which is the one whose keys verify it. Usually that is
 * the path by which it arrived. That path is also the fallback, since receivers_input() will try to
 * correct a damaged report with its keys; so only the other paths are tried here. */
static struct path *path_reported(struct bond *bond, struct path *arrival, const uint8_t *bytes,
                                  size_t size)
{
    size_t length = armour_peek(bytes, size) ? armour_peek(bytes, size) : size;
    struct path *path;
    uint64_t receiver;
    FOR_EACH_PATH (path, bond)
        if (path != arrival && path->config.enabled &&
            report_verify(bytes, length, &path->keys, &receiver) == 0)
            return path;
    return arrival;
}

/* Several paths serve a single receiver. Returns whether the listener is another receiver, on a
 * path where the one that we serve still reports. Its reports must then not describe the path. */
static bool is_other_receiver(const struct bond *bond, const struct path *path,
                              const struct listener *listener, int64_t now_ns)
{
    const struct listener *reporter = path->reporter;
    return bond_is_multipath(bond) && reporter && reporter != listener &&
           listener_present(reporter, now_ns) &&
           report_same_receiver(reporter->report.receiver, bond->merged.report.receiver);
}

void sender_input(struct sender *sender, int64_t now_ns, unsigned index, const uint8_t *bytes,
                  size_t size)
{
    if (side_resembles(bytes, size)) {
        side_traffic_read(sender, now_ns, index, bytes, size);
        return;
    }
    struct bond *bond = &sender->bond;
    struct path *path = path_reported(bond, &bond->path[index], bytes, size);
    struct listener *listener =
        index >= bond->slots
            ? NULL
            : receivers_input(&path->receivers, now_ns, bytes, size, &path->keys, &path->pacer,
                              sender->config.salvage ? sender->rs : NULL);
    if (!listener)
        return;
    /* A new receiver starts from the path's capacity. A path that joins others may share their
     * bottleneck, so it starts at an equal part of the ceiling at most. */
    if (!congestion_deliveries(&listener->congestion)->count)
        congestion_restart(
            &listener->congestion,
            MIN(path->capacity_bps, bond->total.ceiling_bps / MAX(bond->enabled, 1)));
    if (!is_other_receiver(bond, path, listener, now_ns))
        path->reporter = listener;
    bond->path[index].returned_ns = now_ns;
    if (listener->owed_proof)
        announce_soon_on(path, now_ns, 1);
    bool alone = !sender->config.multicast && receivers_count(&path->receivers, now_ns) == 1;
    ecn_update(&path->ecn, now_ns, listener, alone, &path->pacer);
    congestion_update(&listener->congestion, now_ns, &listener->report, listener->highest,
                      &path->pacer, path->config.ip_header_bytes);
    double probed_bps =
        start_probe_measure(&path->start_probe, congestion_deliveries(&listener->congestion));
    /* Jitter that reorders packets spreads a train just as a narrow link does. */
    if (probed_bps > 0 && !listener->report.reorder_ns)
        congestion_start_from(&listener->congestion, probed_bps);
    if (burst_is_measured(sender, path, now_ns))
        width_update(&sender->bursts.width[path - bond->path], now_ns, &listener->report,
                     listener->highest, &path->pacer);
    target_rate_update(sender, now_ns);
    if (listener->report.not_chosen)
        return;

    if (sender_receiver_waits(sender, listener) &&
        path_mtu_update(&path->mtu, now_ns, &listener->report, listener->highest, &path->pacer)) {
        /* The queued frames were cut for packets that are too large to pass. The loss of such
         * packets said nothing about the capacity, so congestion control starts again. */
        interleaver_abandon(&sender->interleaver);
        congestion_restart(&listener->congestion, path->pacer.ceiling_bps);
    }
    key_frames_note_report(sender, &listener->report);
    const struct listener *combined =
        bond_is_multipath(bond) ? bond_listener(bond, now_ns) : listener;
    if (combined)
        repair_answer(&sender->repair, &sender->interleaver, combined, bond, now_ns);
}

/* Returns when the path next has something to send, whether or not its pacer allows it. */
static int64_t wanted_ns(const struct sender *sender, const struct path *path)
{
    int64_t header_ns = path->config.enabled || path->used ? path->header.due_ns : NEVER_NS;
    return path->used ? MIN(header_ns, interleaver_next_ns(&sender->interleaver)) : header_ns;
}

/* Writes a packet of slices and returns its size, or 0 if none is due. Only the best path carries
 * repair slices, and it fills idle time with extra parity. */
static size_t write_slices(struct sender *sender, const struct path *path, int64_t now_ns,
                           struct packet *packet, uint8_t out[PACKET_MAX_BYTES])
{
    struct interleaver *interleaver = &sender->interleaver;
    bool best = path == bond_best(&sender->bond), due = interleaver_next_ns(interleaver) <= now_ns;
    const struct listener *listener = bond_listener(&sender->bond, now_ns);
    /* The time after a burst is not idle until the pacer has earned its lead back. */
    bool has_spare_time = !due && pacer_room_bytes(&path->pacer, now_ns, now_ns) >= 0;
    if (best && has_spare_time && listener && sender->repair.active &&
        !interleaver_has_repairs(interleaver))
        repair_use_idle(interleaver, listener, &sender->bond, now_ns);
    if (best)
        sender->idle = !due && !interleaver_has_repairs(interleaver);
    if (best ? sender->idle : !due)
        return 0;
    if (due)
        width_note_packet(&sender->bursts.width[path - sender->bond.path], &path->pacer,
                          interleaver_next_ns(interleaver));
    interleaver_fill(interleaver, now_ns, sender_packet_bytes(sender), best, sender->rs, packet);
    if (sender->bursts.window_ns < sender->bursts.interval_ns)
        repair_note_packet(&sender->repair, listener, now_ns);
    return packet_write(packet, &path->keys, sender->rs, out);
}

/* Writes the path's next packet, or the side link's if `side` is set, and logs it in the pacers.
 * Returns its size, or 0 if there is none. */
static size_t write_packet(struct sender *sender, struct path *path, int64_t now_ns, bool side,
                           uint8_t out[PACKET_MAX_BYTES])
{
    struct packet packet;
    packet.head = (struct packet_head){
        .counter = path->pacer.counter,
        .ticks = sender_ticks(sender, now_ns),
        .ssrc = path->keys.ssrc,
        .offers_repair = sender->repair.offered || sender->long_latency.had_repair,
        .path = (unsigned)(path - sender->bond.path),
    };
    int64_t since_ns = MIN(wanted_ns(sender, path), now_ns);
    size_t size = side ? side_traffic_write(sender, now_ns, &packet, out)
                  : now_ns >= path->header.due_ns
                      ? announce_write(sender, path, now_ns, &packet.head, out)
                  : path->used ? write_slices(sender, path, now_ns, &packet, out)
                               : 0;
    if (size) {
        ecn_send(&path->ecn, now_ns, path->pacer.counter);
        pacer_sent(&path->pacer, now_ns, since_ns, (unsigned)size + path->config.ip_header_bytes);
        pacer_sent(&sender->bond.total, now_ns, since_ns,
                   (unsigned)size + path->config.ip_header_bytes);
    }
    return size;
}

size_t sender_output(struct sender *sender, int64_t now_ns, uint8_t out[PACKET_MAX_BYTES],
                     unsigned *index)
{
    struct bond *bond = &sender->bond;
    announce_update(sender, now_ns);
    const struct listener *listener = bond_listener(bond, now_ns);
    interleaver_expire(&sender->interleaver, now_ns,
                       listener ? 2 * listener->round_trip_ns + SENDER_GRACE_NS : 0);
    /* Without reports there can be no repair, so frames are kept only while a long window lasts.
     * Those of a predictive codec outlast a short silence, because later frames depend on them. */
    if (!listener || (!listener_is_heard(listener, now_ns) && !sender->config.codec->predictive))
        interleaver_stop_repairing(&sender->interleaver,
                                   sender->long_latency.had_repair ? now_ns : NEVER_NS);
    repair_probe(&sender->repair, &sender->interleaver, bond, now_ns);

    /* The side link's packets do not wait for the pacer, but they delay the packets after them. */
    if (now_ns >= side_traffic_due_ns(sender)) {
        *index = bond->rank[0];
        size_t size = write_packet(sender, &bond->path[*index], now_ns, true, out);
        if (size)
            return size;
    }

    /* The paths are tried twice in order of rank: first for headers alone, and then for slices.
     * Otherwise a path that fills the ceiling would keep the others from ever sending a header. */
    for (unsigned turn = 0; turn < 2 * bond->slots; turn++) {
        bool headers_only = turn < bond->slots;
        *index = bond->rank[headers_only ? turn : turn - bond->slots];
        struct path *path = &bond->path[*index];
        bool ready = (path->config.enabled || path->used) && now_ns >= bond_next_ns(bond, path);
        size_t size = ready && (!headers_only || now_ns >= path->header.due_ns)
                          ? write_packet(sender, path, now_ns, false, out)
                          : 0;
        if (size)
            return size;
    }
    return 0;
}

enum ecn sender_output_ecn(const struct sender *sender, unsigned index)
{
    return sender->bond.path[index].ecn.latest;
}

int64_t sender_deadline_ns(const struct sender *sender)
{
    const struct bond *bond = &sender->bond;
    const struct path *path;
    /* The best path sends as soon as its pacer allows if repair slices wait, or if there may be
     * idle time to fill with parity. */
    bool send_at_once =
        interleaver_has_repairs(&sender->interleaver) || (sender->repair.active && !sender->idle);
    int64_t deadline_ns = side_traffic_due_ns(sender);
    if (sender->repair.probe_ns)
        deadline_ns = MIN(deadline_ns, sender->repair.probe_ns);
    FOR_EACH_PATH (path, bond) {
        int64_t due_ns =
            send_at_once && path == bond_best(bond) ? sender->epoch_ns : wanted_ns(sender, path);
        deadline_ns = MIN(deadline_ns, MAX(due_ns, bond_next_ns(bond, path)));
    }
    return deadline_ns;
}
