#include "sender/link/path_mtu.h"

#include "common/base/util.h"

#include <string.h>

/* At 50 % loss of any size, chance gives so many losses in a row once in 10^9 packets. An outage
 * gives them too, but lets no small packets through between them. */
#define EVIDENCE_LOSSES 30
#define EVIDENCE_PASSED_OVER 5
#define LEAST_BYTES 576           /* every IPv4 path carries this */
#define RAISE_NS (600 * NS_PER_S) /* RFC 8899's PMTU_RAISE_TIMER */

static void note_packet(struct path_mtu *mtu, unsigned bytes, bool arrived)
{
    for (unsigned i = LEAST_BYTES / PATH_MTU_CLASS_BYTES + 1; i < COUNT_OF(mtu->record); i++) {
        struct size_record *record = &mtu->record[i];
        if (bytes < i * PATH_MTU_CLASS_BYTES) {
            record->passed_over += arrived && record->just_lost && record->passed_over < UINT16_MAX;
            record->just_lost &= !arrived;
        } else if (arrived) {
            *record = (struct size_record){0};
        } else {
            record->least_bytes =
                (uint16_t)(record->lost ? MIN(record->least_bytes, bytes) : bytes);
            record->lost += record->lost < UINT16_MAX;
            record->just_lost = true;
        }
    }
}

bool path_mtu_update(struct path_mtu *mtu, int64_t now_ns, const struct report *report,
                     uint64_t highest, const struct pacer *pacer)
{
    if (mtu->limit_bytes && now_ns - mtu->limited_ns > RAISE_NS)
        mtu->limit_bytes = 0;
    int64_t settled_ns = pacer_find(pacer, highest)->time_ns - report->reorder_ns;
    mtu->judged = MAX(mtu->judged, highest - MIN(highest - pacer->first,
                                                 MAX(report->acks, REPORT_LEAST_ACKS) - 1));
    for (const struct sent_packet *sent;
         mtu->judged <= highest && (sent = pacer_find(pacer, mtu->judged)) &&
         sent->time_ns <= settled_ns;
         mtu->judged++)
        note_packet(mtu, pacer_packet_bytes(pacer, mtu->judged),
                    !report_lacks(report, highest - mtu->judged));

    for (const struct size_record *record = mtu->record;
         record < mtu->record + COUNT_OF(mtu->record); record++) {
        if (record->lost < EVIDENCE_LOSSES || record->passed_over < EVIDENCE_PASSED_OVER)
            continue;
        /* The true limit is unknown. An eighth less costs 1 % in headers, and clears most tunnels.
         */
        mtu->limit_bytes = MAX(record->least_bytes * 7 / 8, LEAST_BYTES);
        mtu->limited_ns = now_ns;
        mtu->judged = pacer->counter;
        memset(mtu->record, 0, sizeof mtu->record);
        return true;
    }
    return false;
}
