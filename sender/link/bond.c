/* Sums and means over the paths in use. path_choice.c decides which those are. */
#include "sender/link/bond.h"

#include "common/base/util.h"

/* An idle path counts as a return path for this long after a report came by it. That is longer than
 * the time between its stream headers, which are all that it carries. */
#define IDLE_RETURN_NS (5 * NS_PER_S)

const struct listener *bond_listener(const struct bond *bond, int64_t now_ns)
{
    if (bond_is_multipath(bond))
        return listener_present(&bond->merged, now_ns) ? &bond->merged : NULL;
    return receivers_worst(&bond_best(bond)->receivers, now_ns);
}

unsigned bond_receivers(const struct bond *bond, int64_t now_ns)
{
    return bond_is_multipath(bond) ? listener_present(&bond->merged, now_ns)
                                   : receivers_count(&bond_best(bond)->receivers, now_ns);
}

struct uep_channel bond_channel(const struct bond *bond, int64_t now_ns)
{
    return bond_is_multipath(bond) ? bond->merged.report.channel
                                   : receivers_channel(&bond_best(bond)->receivers, now_ns);
}

double bond_overflow_risk(const struct bond *bond, int64_t now_ns)
{
    const struct path *path;
    double loss = 0;
    FOR_EACH_PATH (path, bond) {
        const struct listener *listener =
            path->used ? receivers_worst(&path->receivers, now_ns) : NULL;
        loss += listener ? path->share * congestion_overflow_risk(&listener->congestion) : 0;
    }
    return loss;
}

double bond_capacity_bps(const struct bond *bond)
{
    const struct path *path;
    double bps = 0;
    FOR_EACH_PATH (path, bond)
        bps += path->used ? path->capacity_bps : 0;
    return MIN(bps, bond->total.ceiling_bps);
}

double bond_mean_path_bps(const struct bond *bond)
{
    const struct path *path;
    double bps = 0;
    FOR_EACH_PATH (path, bond)
        bps += path->share * path->capacity_bps;
    return bps;
}

double bond_rate_bps(const struct bond *bond)
{
    const struct path *path;
    double bps = 0;
    FOR_EACH_PATH (path, bond)
        bps += path->used ? path->pacer.rate_bps : 0;
    return MIN(bps, bond->total.ceiling_bps);
}

double bond_sustained_bps(const struct bond *bond)
{
    const struct path *path;
    double bps = 0;
    FOR_EACH_PATH (path, bond)
        bps += path->used ? pacer_sustained_bps(&path->pacer) : 0;
    return bond_is_multipath(bond) ? MIN(bps, pacer_sustained_bps(&bond->total)) : bps;
}

double bond_room_bytes(const struct bond *bond, int64_t now_ns, int64_t until_ns)
{
    const struct path *path;
    double bytes = 0;
    FOR_EACH_PATH (path, bond)
        bytes += path->used ? pacer_room_bytes(&path->pacer, now_ns, until_ns) : 0;
    return bond_is_multipath(bond) ? MIN(bytes, pacer_room_bytes(&bond->total, now_ns, until_ns))
                                   : bytes;
}

int64_t bond_queue_ns(const struct bond *bond, int64_t now_ns)
{
    const struct path *path;
    double ns = 0;
    FOR_EACH_PATH (path, bond) {
        const struct listener *listener =
            path->used ? receivers_worst(&path->receivers, now_ns) : NULL;
        ns += listener ? path->share * (double)congestion_queue_ns(&listener->congestion, now_ns,
                                                                   &path->pacer)
                       : 0;
    }
    return (int64_t)ns;
}

int64_t bond_next_ns(const struct bond *bond, const struct path *path)
{
    int64_t next_ns = pacer_next_ns(&path->pacer);
    return bond_is_multipath(bond) ? MAX(next_ns, pacer_next_ns(&bond->total)) : next_ns;
}

unsigned bond_packet_bytes(const struct bond *bond, unsigned bytes)
{
    const struct path *path;
    FOR_EACH_PATH (path, bond)
        if (path->config.enabled && path->mtu.limit_bytes)
            bytes = MIN(bytes, path->mtu.limit_bytes - path->config.ip_header_bytes);
    return bytes;
}

unsigned bond_header_bytes(const struct bond *bond)
{
    const struct path *path;
    unsigned bytes = 0;
    FOR_EACH_PATH (path, bond)
        bytes = MAX(bytes, path->used ? path->config.ip_header_bytes : 0);
    return bytes;
}

unsigned bond_returning(const struct bond *bond, int64_t now_ns)
{
    const struct path *path;
    unsigned mask = 0;
    FOR_EACH_PATH (path, bond) {
        int64_t within_ns =
            path->used && path->reporter ? listener_quiet_ns(path->reporter) : IDLE_RETURN_NS;
        if (bond_is_multipath(bond) && path->config.enabled && path->returned_ns &&
            now_ns - path->returned_ns < within_ns)
            mask |= 1u << (path - bond->path);
    }
    return mask;
}
