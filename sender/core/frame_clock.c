#include "sender/core/frame_clock.h"

#define STUCK_PICTURES 3
#define DRIFT_PICTURES 8
#define DRIFT_TOLERANCE_NS (3 * NS_PER_MS)
#define CATCH_UP_SPEED 2

static int64_t period_ns(const struct frame_clock *clock)
{
    return video_duration_ns(&clock->format, 1);
}

static int64_t next_number(struct frame_clock *clock, int64_t capture_ns)
{
    return frame_grid_place(&clock->grid, capture_ns, (double)period_ns(clock));
}

static int64_t after_latest(const struct frame_clock *clock, int64_t time_ns)
{
    return clock->grid.started ? MAX(time_ns, clock->grid.time_ns + NS_PER_MS) : time_ns;
}

/* A backlog of pictures gives way to the newest. Frames that must go, and those that come in a
 * bunch, go faster than they were taken until they have caught up. */
static bool place_live(struct frame_clock *clock, int64_t now_ns, const struct frame_time *time,
                       bool needed, struct frame_slot *slot)
{
    int64_t born_ns = MIN(time->born_ns, now_ns);
    bool stale = time->behind_ns > STALE_NS;
    /* Skipping is of no use to a host that decodes too slowly to gain by it. */
    bool gaining = time->behind_ns < clock->behind_ns - period_ns(clock) / 2 ||
                   time->behind_ns > clock->behind_ns + NS_PER_S / 4;
    clock->behind_ns = time->behind_ns;
    if (stale && gaining && !needed)
        return false;
    int64_t step_ns = CLAMP(born_ns - clock->born_ns, 0, period_ns(clock));
    slot->give_ns = MAX(now_ns, clock->give_ns + step_ns / CATCH_UP_SPEED);
    slot->capture_ns =
        after_latest(clock, MAX(born_ns, slot->give_ns - (stale ? 0 : clock->allowance_ns)));
    slot->give_ns = MAX(slot->give_ns, slot->capture_ns);
    slot->before_ns = slot->capture_ns - born_ns;
    slot->number = (uint64_t)next_number(clock, slot->capture_ns);
    clock->born_ns = born_ns;
    clock->in_step = false;
    return true;
}

/* Moves the input's line, so that this frame is due now. */
static void step_in(struct frame_clock *clock, int64_t now_ns, const struct frame_time *time)
{
    int64_t capture_ns = after_latest(clock, now_ns);
    clock->origin_ns = capture_ns - time->time_ns;
    clock->shift = next_number(clock, capture_ns) - time->place;
    clock->in_step = true;
    clock->observed = clock->stuck = 0;
}

/* Pictures that are steadily late move the line, or their lateness would eat the latency. */
static void follow_drift(struct frame_clock *clock, int64_t late_ns)
{
    clock->least_late_ns = clock->observed++ ? MIN(clock->least_late_ns, late_ns) : late_ns;
    if (clock->observed < DRIFT_PICTURES)
        return;
    if (clock->least_late_ns > DRIFT_TOLERANCE_NS)
        clock->origin_ns += clock->least_late_ns;
    clock->observed = 0;
}

static bool place_paced(struct frame_clock *clock, int64_t now_ns, const struct frame_time *time,
                        bool needed, struct frame_slot *slot)
{
    int64_t late_ns = now_ns - clock->origin_ns - time->time_ns;
    if (clock->in_step && late_ns > STALE_NS) {
        /* A file skips while that catches up, which keeps it aligned with the output. */
        bool gaining = late_ns < clock->stuck_late_ns - period_ns(clock) / 4;
        clock->stuck = gaining ? 0 : clock->stuck + 1;
        clock->stuck_late_ns = late_ns;
        if (time->pace == PACE_FILE && !needed && clock->stuck < STUCK_PICTURES)
            return false;
        clock->in_step = false;
    } else if (clock->in_step && !needed) {
        clock->stuck = 0;
        clock->stuck_late_ns = 0;
        follow_drift(clock, late_ns);
    }
    if (!clock->in_step)
        step_in(clock, now_ns, time);
    slot->number = (uint64_t)(time->place + clock->shift);
    slot->give_ns = slot->capture_ns = clock->origin_ns + time->time_ns;
    slot->before_ns = 0;
    clock->grid = (struct frame_grid){true, (int64_t)slot->number, slot->capture_ns, 0};
    return true;
}

bool frame_clock_place(struct frame_clock *clock, int64_t now_ns, const struct frame_time *time,
                       bool needed, struct frame_slot *slot)
{
    if (!(time->pace == PACE_LIVE ? place_live : place_paced)(clock, now_ns, time, needed, slot))
        return false;
    clock->give_ns = slot->give_ns;
    return true;
}
