/* Scenarios, channels and traces, and an emulated link made from whatever is accepted. */
#include "tests/fuzz/fuzz.h"
#include "tools/emulator/emulator.h"
#include "tools/emulator/netem.h"

static void carry_packets(const struct schedule *schedule)
{
    struct emulator *emulator = emulator_new(schedule, FORWARD, 1);
    uint8_t bytes[PACKET_MAX_BYTES] = {0};
    uint32_t flow;
    for (int64_t now_ns = 0; emulator && now_ns < 2 * NS_PER_S; now_ns += 200 * NS_PER_MS) {
        emulator_push(emulator, now_ns, bytes, 100, 0, ECN_NOT_ECT);
        while (emulator_pop(emulator, now_ns, bytes, &flow, &(enum ecn){0}) >= 0)
            continue;
    }
    emulator_free(emulator);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct schedule schedule;
    struct reader script = {data, size, false};
    struct error error;
    unsigned code = (unsigned)read_be(&script, 1) % 5;
    const char *path = read_as_file(&script);
    char *text = strndup((const char *)script.at, script.left), printed[256];
    struct channel channel = {0};
    schedule.count = 0;
    int status = code == 0   ? schedule_read(&schedule, path, &error)
                 : code == 1 ? trace_read_losses(&schedule.losses, path, &error)
                 : code == 2 ? trace_read_capacity(&schedule.capacity, path, &error)
                 : code == 3 ? recording_read(&schedule.recording, path, &error)
                             : channel_parse(text, &channel, &error);
    if (status == 0) {
        if (!schedule.count)
            schedule_add(&schedule, 0, &channel);
        /* An emulator is slow to make. */
        if (size % 16 == 0)
            carry_packets(&schedule);
        FILE *out = fmemopen(printed, sizeof printed, "w");
        netem_print(&schedule, out, &error);
        fclose(out);
    }
    schedule_clear(&schedule);
    free(text);
    return 0;
}
