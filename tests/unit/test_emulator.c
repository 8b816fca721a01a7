/* The emulator against the formulas of its channels. */
#include "common/base/rng.h"
#include "common/base/util.h"
#include "tests/support/test.h"
#include "tools/emulator/emulator.h"

#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

#define PACKETS 40000
#define SIZE 100

struct seen {
    double loss, burst, ser;
    int64_t least_delay_ns, most_delay_ns;
    unsigned reordered;
    struct channel channel;
};

/* Sends zeros at 1.024 Mb/s. */
static struct seen observe(const char *text)
{
    struct schedule schedule = {0};
    struct seen seen = {.least_delay_ns = NEVER_NS};
    assert_int_equal(channel_parse(text, &seen.channel, NULL), 0);
    schedule_add(&schedule, 0, &seen.channel);
    struct emulator *emulator = emulator_new(&schedule, FORWARD, 1);
    const uint8_t zeros[SIZE] = {0};
    for (uint32_t i = 0; i < PACKETS; i++)
        emulator_push(emulator, i * NS_PER_MS, zeros, SIZE, i, ECN_NOT_ECT);

    uint8_t bytes[SIZE];
    double arrived = 0, gaps = 0, wrong = 0;
    for (uint32_t flow, next = 0; emulator_next_ns(emulator) != NEVER_NS; next = flow + 1) {
        int64_t now_ns = emulator_next_ns(emulator);
        assert_int_equal(emulator_pop(emulator, now_ns - 1, bytes, &flow, &(enum ecn){0}), -1);
        assert_int_equal(emulator_pop(emulator, now_ns, bytes, &flow, &(enum ecn){0}), SIZE);
        seen.least_delay_ns = MIN(seen.least_delay_ns, now_ns - flow * NS_PER_MS);
        seen.most_delay_ns = MAX(seen.most_delay_ns, now_ns - flow * NS_PER_MS);
        seen.reordered += flow < next;
        gaps += flow > next;
        arrived++;
        for (unsigned i = 0; i < SIZE; i++)
            wrong += bytes[i] != 0;
    }
    emulator_free(emulator);
    seen.loss = 1 - arrived / PACKETS;
    seen.burst = (PACKETS - arrived) / MAX(gaps, 1);
    seen.ser = wrong / (arrived * SIZE);
    return seen;
}

TEST(losses_and_errors_come_at_the_rates_that_the_sender_would_assume)
{
    static const char *const channels[] = {"loss=0.1,burst=4",
                                           "loss=20%",
                                           "ber=1e-3",
                                           "ser=0.07",
                                           "loss=0.1,burst=3,ber=2e-4,ser=0.01",
                                           "ber=3e-4,checksum=on",
                                           "snr=6dB",
                                           "snr=25,rayleigh=on",
                                           "snr=14,rayleigh=on,doppler=1e-4",
                                           "ser=0.002,bad-ser=0.4,good-run=200,bad-run=8"};
    for (size_t i = 0; i < COUNT_OF(channels); i++) {
        struct seen seen = observe(channels[i]);
        double loss, burst, ser;
        channel_effective(&seen.channel, SIZE, true, &loss, &burst, &ser);
        assert_between(seen.loss, 0.9 * loss - 1e-9, 1.1 * loss + 1e-9);
        /* Packets that survive a slow fade have fewer errors than the mean. */
        if (seen.channel.doppler > 0) {
            assert_between(seen.ser, 0.05 * ser, ser);
            assert_between(seen.burst, 1.2 / (1 - loss), 20);
            continue;
        }
        assert_between(seen.ser, 0.97 * ser - 1e-9, 1.03 * ser + 1e-9);
        if (loss > 1e-9)
            assert_between(seen.burst / (burst > 0 ? burst : 1 / (1 - loss)), 0.9, 1.1);
    }
}

TEST(a_bottleneck_queues_and_a_policer_does_not)
{
    struct seen queued = observe("rate=512k,delay=10ms"),
                policed = observe("police=512k,delay=10ms");
    assert_between(queued.loss, 0.495, 0.505);
    assert_between(queued.most_delay_ns, 60 * NS_PER_MS, 62 * NS_PER_MS);
    assert_between(policed.loss, 0.495, 0.505);
    assert_int_equal(policed.most_delay_ns, 10 * NS_PER_MS);
}

TEST(jitter_reorders_and_duplicates_add)
{
    struct seen seen = observe("delay=5ms,jitter=30ms,duplicate=0.1");
    assert_between(seen.least_delay_ns, 5e6, 5.1e6);
    assert_between(seen.most_delay_ns, 34.9e6, 35e6);
    assert_between(seen.loss, -0.11, -0.09);
    assert_between(seen.reordered, 0.3 * PACKETS, 0.7 * PACKETS);
}

TEST(a_bad_channel_or_schedule_names_its_field_and_line)
{
    static const char *const cases[][2] = {
        {"0s los=0.1", "s:1: channel: has no field \"los\"; the nearest is \"loss\""},
        {"# two\n0s clean\n1s loss=1.5", "s:3: channel: loss \"1.5\" is not a share"},
        {"0s delay=100", "delay \"100\" is not a duration"},
        {"0s rate=7,6M", "s:1: channel:"},
        {"0s loss=0.1,loss=0.2", "loss is given twice"},
        {"0s ecn=on", "ecn \"on\" is not keep, bleach, drop, ce or ect1"},
        {"0s snr=loud", "snr \"loud\" is not a level"},
        {"0s rayleigh=on", "rayleigh needs snr"},
        {"0s bad-ser=0.1", "go together"},
        {"0s burst=0.5", "burst \"0.5\""},
        {"0s loss=nan", "loss \"nan\""},
        {"0s clean\n0s clean", "s:2: times must"},
        {"0s clean return los=1", "s:1: return channel"},
        {"0s", "a channel must follow"},
        {"", "it has no line"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct schedule schedule;
        struct error error;
        char text[100];
        snprintf(text, sizeof text, "%s", cases[i][0]);
        assert_int_equal(schedule_parse(&schedule, text, "s", &error), -EINVAL);
        if (!strstr(error.text, cases[i][1]))
            fail_msg("%s", error.text);
    }
}

static struct emulator *from_text(struct schedule *schedule, const char *text)
{
    char copy[200];
    snprintf(copy, sizeof copy, "%s", text);
    assert_int_equal(schedule_parse(schedule, copy, "schedule", NULL), 0);
    return emulator_new(schedule, FORWARD, 1);
}

/* The oracle spends the recording a millisecond at a time. */
TEST(a_recording_carries_what_its_rates_allow_in_order_and_repeats)
{
    static struct schedule schedule;
    struct rng rng = {9};
    double rate_bps[200];
    for (unsigned ms = 0; ms <= COUNT_OF(rate_bps); ms++) {
        double bps = rng_below(&rng, 3) ? 0 : 1e6 * rng_below(&rng, 20);
        rate_bps[ms % COUNT_OF(rate_bps)] = ms < COUNT_OF(rate_bps) ? bps : rate_bps[0];
        assert_int_equal(recording_add(&schedule.recording, ms * NS_PER_MS, bps,
                                       rng_below(&rng, 9) * NS_PER_MS, 0),
                         0);
    }
    struct emulator *emulator = from_text(&schedule, "0s queue=10s");
    uint8_t bytes[1000 - IP_UDP_BYTES] = {0};
    for (uint32_t i = 0; i < 300; i++)
        emulator_push(emulator, 0, bytes, sizeof bytes, i, ECN_NOT_ECT);
    double bits = 0;
    for (uint32_t i = 0, ms = 0, flow; i < 300; i++) {
        for (; bits < 8000.0 * (i + 1); ms++)
            bits += rate_bps[ms % COUNT_OF(rate_bps)] / 1e3;
        assert_between(emulator_next_ns(emulator), (ms - 1) * NS_PER_MS, (ms + 8) * NS_PER_MS);
        assert_int_equal(emulator_pop(emulator, NEVER_NS, bytes, &flow, &(enum ecn){0}),
                         sizeof bytes);
        assert_int_equal(flow, i);
    }
    emulator_free(emulator);
    schedule_clear(&schedule);
}

TEST(a_stall_holds_packets_and_a_rival_fills_what_is_left_of_the_link)
{
    static struct schedule schedule;
    struct emulator *emulator =
        from_text(&schedule, "0s stall=on; 2s rate=8M,delay=20ms,queue=100ms,rival=on");
    uint8_t bytes[100] = {0};
    emulator_push(emulator, NS_PER_MS, bytes, sizeof bytes, 0, ECN_NOT_ECT);
    assert_between(emulator_next_ns(emulator), 2 * NS_PER_S, 2021 * NS_PER_MS);
    emulator_push(emulator, 22 * NS_PER_S, bytes, sizeof bytes, 0, ECN_NOT_ECT);
    assert_between(8.0 * (double)emulator_stats(emulator)->rival_bytes / 20, 7.5e6, 8.1e6);
    emulator_free(emulator);
}

/* RFC 8289 section 3.3: the nth drop is followed by the next after 100 ms / sqrt(n). */
TEST(codel_drops_ever_faster_while_a_queue_stands)
{
    static struct schedule schedule;
    struct emulator *emulator = from_text(&schedule, "0s rate=8M,codel=on");
    uint8_t bytes[972] = {0}; /* a millisecond of the link */
    for (unsigned i = 0; i < 50; i++)
        emulator_push(emulator, 0, bytes, sizeof bytes, 0, ECN_NOT_ECT);
    double due_ms = 105;
    unsigned drops = 0;
    for (unsigned ms = 0; ms < 3000; ms++) {
        emulator_push(emulator, ms * NS_PER_MS, bytes, sizeof bytes, 0, ECN_NOT_ECT);
        if (emulator_stats(emulator)->overflowed == drops)
            continue;
        assert_between(ms + 50 - drops, due_ms, due_ms + 1);
        due_ms += 100 / sqrt(++drops);
    }
    assert_int_equal(drops, 46); /* which leaves 4 ms of the 50, just under the target */
    emulator_free(emulator);
}

TEST(codel_keeps_the_queue_of_a_rival_short_at_a_rate_and_on_a_trace)
{
    static struct schedule schedule;
    for (unsigned traced = 0; traced < 2; traced++) {
        struct emulator *emulator =
            from_text(&schedule, "0s rate=12M,delay=10ms,rival=on,codel=on");
        schedule.capacity = (struct trace){(uint32_t[]){1}, traced};
        uint8_t bytes[100] = {0};
        for (int64_t ms = 0; ms <= 30000; ms += 10)
            emulator_push(emulator, ms * NS_PER_MS, bytes, sizeof bytes, 0, ECN_NOT_ECT);
        assert_between(emulator_queue_ms(emulator_stats(emulator), 0.9), 3, 12);
        assert_between(8.0 * (double)emulator_stats(emulator)->rival_bytes / 30, 10.5e6, 12.1e6);
        emulator_free(emulator);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(losses_and_errors_come_at_the_rates_that_the_sender_would_assume),
        cmocka_unit_test(a_bottleneck_queues_and_a_policer_does_not),
        cmocka_unit_test(jitter_reorders_and_duplicates_add),
        cmocka_unit_test(a_bad_channel_or_schedule_names_its_field_and_line),
        cmocka_unit_test(a_recording_carries_what_its_rates_allow_in_order_and_repeats),
        cmocka_unit_test(a_stall_holds_packets_and_a_rival_fills_what_is_left_of_the_link),
        cmocka_unit_test(codel_drops_ever_faster_while_a_queue_stands),
        cmocka_unit_test(codel_keeps_the_queue_of_a_rival_short_at_a_rate_and_on_a_trace),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
