#include "common/side/outbox.h"

#include "common/base/util.h"
#include "common/wire/clock.h"

/* Before the second copy; it doubles for each one after, to get past a burst. */
#define COPY_GAP_NS (15 * NS_PER_MS)

static struct outgoing *slot_of(struct outbox *outbox, uint64_t number)
{
    return &outbox->slot[number % FRAGMENT_WINDOW];
}

static void move_head(struct outbox *outbox)
{
    while (outbox->head < outbox->tail && slot_of(outbox, outbox->head)->closed)
        outbox->head++;
}

void outbox_expire(struct outbox *outbox, int64_t now_ns)
{
    for (uint64_t number = outbox->head; number < outbox->tail; number++) {
        struct outgoing *one = slot_of(outbox, number);
        if (one->closed || now_ns < one->fragment.expires_ns)
            continue;
        one->closed = true;
        outbox->unsent_bytes -= one->sent ? 0 : one->fragment.size;
        outbox->expired += !one->sent && one->fragment.last;
    }
    move_head(outbox);
}

void outbox_close_sent(struct outbox *outbox)
{
    for (uint64_t number = outbox->head; number < outbox->tail; number++)
        slot_of(outbox, number)->closed |= slot_of(outbox, number)->sent > 0;
    move_head(outbox);
}

bool outbox_add(struct outbox *outbox, int64_t now_ns, const uint8_t *bytes, size_t size,
                int64_t life_ns)
{
    outbox_expire(outbox, now_ns);
    while (outbox->tail - outbox->head + MAX(DIV_CEIL(size, FRAGMENT_BYTES), 1) > FRAGMENT_WINDOW) {
        if (!slot_of(outbox, outbox->head)->sent)
            return false;
        slot_of(outbox, outbox->head)->closed = true;
        move_head(outbox);
    }
    size_t done = 0;
    do {
        size_t part = MIN(size - done, FRAGMENT_BYTES);
        struct outgoing *one = slot_of(outbox, outbox->tail++);
        *one = (struct outgoing){
            {!done, done + part == size, (uint8_t)part, .expires_ns = now_ns + life_ns},
            .due_ns = now_ns};
        memcpy(one->fragment.bytes, bytes + done, part);
        done += part;
    } while (done < size);
    outbox->unsent_bytes += size;
    return true;
}

int64_t outbox_due_ns(const struct outbox *outbox)
{
    int64_t due_ns = NEVER_NS;
    for (uint64_t number = outbox->head; number < outbox->tail; number++) {
        const struct outgoing *one = &outbox->slot[number % FRAGMENT_WINDOW];
        due_ns = one->closed ? due_ns : MIN(due_ns, one->due_ns);
    }
    return due_ns;
}

static void plan_next_copy(struct outgoing *one, int64_t now_ns, const struct copy_rules *rules)
{
    unsigned copy = one->sent++ % rules->copies;
    one->round_ns = copy ? one->round_ns : now_ns;
    int64_t gap_ns = MIN(COPY_GAP_NS << copy, rules->patience_ns);
    if (copy + 1 == rules->copies && rules->patience_ns == NEVER_NS) {
        one->closed = true;
    } else if (copy + 1 == rules->copies) {
        one->due_ns = MAX(one->round_ns + rules->patience_ns, now_ns + COPY_GAP_NS);
        one->slack_ns = 0;
    } else {
        one->due_ns = now_ns + gap_ns * 3 / 2;
        one->slack_ns = gap_ns;
    }
}

void outbox_write(struct outbox *outbox, int64_t now_ns, const struct copy_rules *rules,
                  bool repeats, unsigned type, struct writer *writer)
{
    for (uint64_t number = outbox->head; number < outbox->tail; number++) {
        struct outgoing *one = slot_of(outbox, number);
        const struct fragment *fragment = &one->fragment;
        if (one->closed || (one->sent > 0) != repeats || now_ns < one->due_ns - one->slack_ns)
            continue;
        if (writer->left < 2u + FRAGMENT_HEAD_BYTES + fragment->size)
            break;
        write_be(writer, type << 8 | (FRAGMENT_HEAD_BYTES + fragment->size), 2);
        write_be(writer, number, 2);
        write_be(writer, MIN(number - outbox->head, FRAGMENT_FAR), 1);
        write_be(writer,
                 (uint64_t)(fragment->first * FRAGMENT_FIRST | fragment->last * FRAGMENT_LAST |
                            MIN((fragment->expires_ns - now_ns) / NS_PER_MS, FRAGMENT_MAX_LIFE_MS)),
                 2);
        write_bytes(writer, fragment->bytes, fragment->size);
        outbox->unsent_bytes -= one->sent ? 0 : fragment->size;
        plan_next_copy(one, now_ns, rules);
    }
}

void outbox_read_ack(struct outbox *outbox, struct reader *value)
{
    int64_t next = unwrap(read_be(value, 2), 16, (int64_t)outbox->tail);
    for (uint64_t number = outbox->head; !value->failed && number < outbox->tail; number++) {
        int64_t bit = (int64_t)number - next;
        struct outgoing *one = slot_of(outbox, number);
        one->closed |=
            one->sent &&
            (bit < 0 || ((size_t)bit / 8 < value->left && value->at[bit / 8] >> (7 - bit % 8) & 1));
    }
    move_head(outbox);
}
