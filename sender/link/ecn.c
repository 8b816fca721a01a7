/* Compares the receiver's counts of codepoints with what was sent. */
#include "sender/link/ecn.h"

#include <string.h>

/* So many packets must point to the same failure. It is the number that RFC 9000 section 13.4.2
 * tests with. At 30 % loss, chance takes that many probes in a row once in 170,000 tests. */
#define EVIDENCE_PACKETS 10
/* A route may change, so a path that has failed is tested again after this time. */
#define RETRY_NS (600 * NS_PER_S)
/* No packet is taken to arrive after one that was sent this much later. */
#define MAX_REORDER_NS NS_PER_S

static void enter(struct path_ecn *ecn, int64_t now_ns, enum ecn_state state)
{
    ecn->state = state;
    ecn->state_ns = now_ns;
    ecn->probe.in_flight = ecn->all_ect = false;
    ecn->retest_ns = NEVER_NS;
    memset(ecn->evidence, 0, sizeof ecn->evidence);
}

static void add_evidence(struct path_ecn *ecn, int64_t now_ns, enum ecn_state failure,
                         unsigned packets)
{
    ecn->evidence[failure] += packets;
    if (ecn->evidence[failure] >= EVIDENCE_PACKETS)
        enter(ecn, now_ns, failure);
}

void ecn_restart(struct path_ecn *ecn)
{
    ecn->state = ECN_OFF;
}

void ecn_send(struct path_ecn *ecn, int64_t now_ns, uint64_t counter)
{
    if (ecn->state == ECN_CAPABLE && now_ns >= ecn->retest_ns)
        enter(ecn, now_ns, ECN_TESTING);
    ecn->latest = ECN_NOT_ECT;
    if (ecn->state == ECN_CAPABLE)
        ecn->retest_ns = MIN(ecn->retest_ns, now_ns + ecn->patience_ns);
    else if (ecn->state == ECN_TESTING && !ecn->probe.in_flight)
        ecn->probe = (struct ecn_probe){.in_flight = true, .counter = counter, .sent_ns = now_ns};
    else
        return;
    ecn->sent++;
    ecn->uncounted++;
    ecn->latest = ECN_ECT_0;
}

/* What arrived between two reports. */
struct arrived {
    bool known;
    unsigned packets, ect_0, ect_1, ce;
};

/* The counts have 16 bits, so their differences are known only if fewer packets than that arrived,
 * and at the same receiver. Before anything is sent as ECT(0), every count should be zero. */
static struct arrived take_counts(struct path_ecn *ecn, const struct report *report)
{
    struct ecn_counts from = ecn->sent ? ecn->counts : (struct ecn_counts){0}, to = report->ecn;
    uint32_t packets = report->packets - ecn->packets;
    bool follows = from.exist && report_same_receiver(report->receiver, ecn->receiver) &&
                   packets <= UINT16_MAX;
    ecn->receiver = report->receiver;
    ecn->packets = report->packets;
    ecn->counts = to;
    if (!to.exist || (ecn->sent && !follows))
        return (struct arrived){0};
    return (struct arrived){true, packets, (uint16_t)(to.ect_0 - from.ect_0),
                            (uint8_t)(to.ect_1 - from.ect_1), (uint16_t)(to.ce - from.ce)};
}

/* A probe is judged once a later packet has arrived and reordering has had its time. An outage
 * therefore counts as one lost probe, however long it lasts. */
static void judge_probe(struct path_ecn *ecn, int64_t now_ns, const struct listener *listener,
                        int64_t highest_sent_ns)
{
    struct ecn_probe *probe = &ecn->probe;
    if (!probe->in_flight || listener->highest < probe->counter ||
        highest_sent_ns - listener->report.reorder_ns < probe->sent_ns)
        return;
    probe->in_flight = false;
    bool lost = report_lacks(&listener->report, listener->highest - probe->counter);
    add_evidence(ecn, now_ns, lost ? ECN_DROPPED : probe->marked ? ECN_ALL_CE : ECN_BLEACHED, 1);
}

static void validate(struct path_ecn *ecn, int64_t now_ns, const struct listener *listener,
                     const struct arrived *arrived, int64_t highest_sent_ns)
{
    unsigned capable = arrived->ect_0 + arrived->ce;
    if (arrived->ect_1 || capable > ecn->uncounted) {
        enter(ecn, now_ns, ECN_MANGLED);
    } else if (ecn->state == ECN_CAPABLE) {
        ecn->marked += arrived->ce;
        ecn->retest_ns = arrived->ect_0 ? NEVER_NS : ecn->retest_ns;
        bool all_ect = ecn->all_ect;
        ecn->all_ect = highest_sent_ns - ecn->state_ns > MAX_REORDER_NS;
        if (all_ect && arrived->packets > capable)
            add_evidence(ecn, now_ns, ECN_BLEACHED, arrived->packets - capable);
    } else if (arrived->ect_0) {
        enter(ecn, now_ns, ECN_CAPABLE);
    } else {
        ecn->probe.marked |= arrived->ce > 0;
        judge_probe(ecn, now_ns, listener, highest_sent_ns);
    }
}

void ecn_update(struct path_ecn *ecn, int64_t now_ns, struct listener *listener, bool alone,
                const struct pacer *pacer)
{
    struct arrived arrived = take_counts(ecn, &listener->report);
    ecn->patience_ns = listener->round_trip_ns + listener_quiet_ns(listener);
    if (!ecn_has_failed(ecn->state) || now_ns - ecn->state_ns >= RETRY_NS) {
        if (!alone || !arrived.known)
            enter(ecn, now_ns, ECN_OFF);
        else if (ecn->state != ECN_TESTING && ecn->state != ECN_CAPABLE)
            enter(ecn, now_ns, ECN_TESTING);
    }
    if (ecn->state == ECN_TESTING || ecn->state == ECN_CAPABLE)
        validate(ecn, now_ns, listener, &arrived, pacer_find(pacer, listener->highest)->time_ns);
    ecn->uncounted -= MIN(ecn->uncounted, arrived.ect_0 + arrived.ect_1 + arrived.ce);
    listener->report.marked = (uint32_t)ecn->marked;
}

const char *ecn_state_name(enum ecn_state state)
{
    static const char *const names[ECN_STATES] = {
        [ECN_OFF] = "off",           [ECN_TESTING] = "testing", [ECN_CAPABLE] = "capable",
        [ECN_BLEACHED] = "bleached", [ECN_DROPPED] = "dropped", [ECN_ALL_CE] = "all_ce",
        [ECN_MANGLED] = "mangled",
    };
    return names[state];
}
