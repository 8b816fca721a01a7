#include "sender/daemon/uplinks.h"

#include "common/host/clock.h"

static int find(struct uplink *const uplink[WIRE_MAX_PATHS], const struct path_spec *spec)
{
    for (int i = 0; i < WIRE_MAX_PATHS; i++)
        if (uplink[i] && path_spec_same_way(uplink_spec(uplink[i]), spec))
            return i;
    return -1;
}

int uplinks_apply(struct uplinks *uplinks, const struct settings *settings, struct sender *core,
                  struct error *error)
{
    struct path_spec spec[WIRE_MAX_PATHS];
    struct uplink *next[WIRE_MAX_PATHS] = {0};
    int count = settings_paths(settings, PROGRAM_SENDER, spec, error), status = MIN(count, 0);
    for (int i = 0; i < count; i++) {
        int slot = find(uplinks->uplink, &spec[i]);
        if (slot >= 0)
            next[slot] = uplinks->uplink[slot];
    }
    for (int i = 0, slot = 0; status == 0 && i < count; i++) {
        if (find(next, &spec[i]) >= 0)
            continue;
        while (next[slot])
            slot++;
        status = uplink_new(&next[slot], (unsigned)slot, &spec[i], uplinks->daemon, &uplinks->hooks,
                            error);
    }
    for (int i = 0; status == 0 && i < count; i++)
        uplink_retune(next[find(next, &spec[i])], &spec[i]);

    for (unsigned i = 0; i < WIRE_MAX_PATHS; i++) {
        struct uplink *old = uplinks->uplink[i];
        if (next[i] == old)
            continue;
        if (status == 0 && old) {
            uplinks->earlier_unsent += uplink_get_stats(old).unsent;
            if (core)
                sender_set_path(core, monotonic_ns(), i, &(struct path_config){0});
        }
        uplink_free(status < 0 ? next[i] : old);
        uplinks->uplink[i] = status < 0 ? old : next[i];
    }
    if (status == 0 && core)
        uplinks_tell(uplinks, core, monotonic_ns());
    return status;
}

void uplinks_close(struct uplinks *uplinks)
{
    for (unsigned i = 0; i < WIRE_MAX_PATHS; i++)
        uplink_free(uplinks->uplink[i]);
}

void uplinks_tell(const struct uplinks *uplinks, struct sender *core, int64_t now_ns)
{
    for (unsigned i = 0; i < WIRE_MAX_PATHS; i++) {
        struct path_config config =
            uplinks->uplink[i] ? uplink_config(uplinks->uplink[i]) : (struct path_config){0};
        if (uplinks->uplink[i] || !i)
            sender_set_path(core, now_ns, i, &config);
    }
    sender_set_multicast(core, uplinks_are_multicast(uplinks));
}

bool uplinks_are_multicast(const struct uplinks *uplinks)
{
    unsigned count = 0, groups = 0;
    for (unsigned i = 0; i < WIRE_MAX_PATHS; i++) {
        count += uplinks->uplink[i] != NULL;
        groups += uplinks->uplink[i] && uplink_is_multicast(uplinks->uplink[i]);
    }
    return count == 1 && groups;
}

void uplinks_pump(struct uplinks *uplinks, struct sender *core, int64_t now_ns)
{
    uint8_t bytes[PACKET_MAX_BYTES];
    unsigned path;
    for (size_t size; (size = sender_output(core, now_ns, bytes, &path));)
        if (uplinks->uplink[path])
            uplink_queue(uplinks->uplink[path], bytes, size, sender_output_ecn(core, path));
    for (path = 0; path < WIRE_MAX_PATHS; path++)
        if (uplinks->uplink[path])
            uplink_flush(uplinks->uplink[path], now_ns);
}
