#include "receiver/daemon/dispatch.h"

#include "common/base/clock.h"
#include "common/status/http.h"

#include <errno.h>
#include <event2/event.h>

static void show(void *context, struct picture *picture)
{
    struct dispatch *dispatch = context;
    output_set_show(&dispatch->outputs, picture);
    http_show(dispatch->daemon->http, picture);
}

static void write_frame(void *context, const struct received_frame *frame)
{
    output_set_write(&((struct dispatch *)context)->outputs, frame);
}

static void keep(void *context, const struct kept_picture *kept)
{
    struct dispatch *dispatch = context;
    monitor_enter(&dispatch->monitor);
    picture_unref(dispatch->kept[kept->slot].picture);
    dispatch->kept[kept->slot] = *kept;
    picture_ref(kept->picture);
    monitor_leave(&dispatch->monitor);
    event_active(dispatch->wake, 0, 0);
}

void dispatch_init(struct dispatch *dispatch)
{
    dispatch->outputs.monitor = MONITOR_INIT;
    dispatch->monitor = MONITOR_INIT;
}

int dispatch_start(struct dispatch *dispatch, struct daemon *daemon, struct receiver *core,
                   struct event *wake)
{
    unsigned threads = settings_threads(&daemon->settings);
    dispatch->daemon = daemon;
    dispatch->core = core;
    dispatch->wake = wake;
    dispatch->restorer =
        restorer_new(threads, &(struct restorer_hooks){dispatch, write_frame, keep});
    return dispatch->restorer ? playout_new(&dispatch->playout, threads,
                                            &(struct playout_hooks){dispatch, show, keep})
                              : -ENOMEM;
}

/* Pictures are held only while some part decodes them, and every part keeps up. */
static void renew_offer(struct dispatch *dispatch, int64_t now_ns, bool shows, bool records)
{
    struct decoding_offer offer = shows ? playout_offer(dispatch->playout, now_ns)
                                        : (struct decoding_offer){.holds = records};
    offer.records = records;
    offer.holds &= !records || restorer_keeps_up(dispatch->restorer, now_ns);
    receiver_set_offer(dispatch->core, offer);
}

void dispatch_hand_over(struct dispatch *dispatch, int64_t now_ns,
                        const struct received_frame *frame)
{
    bool shows =
        output_set_need_pixels(&dispatch->outputs) || http_is_watched(dispatch->daemon->http);
    bool records = output_set_need_frames(&dispatch->outputs);
    bool wants_key = output_set_wants_key(&dispatch->outputs);
    if (records && frame->coded.bytes)
        restorer_add(dispatch->restorer, frame, !shows);
    wants_key |= playout_submit(dispatch->playout, frame, shows);
    if (wants_key && !frame->coded.key)
        receiver_want_key(dispatch->core);
    receiver_set_decode_ns(dispatch->core, playout_get_stats(dispatch->playout).decode_ns);
    renew_offer(dispatch, now_ns, shows && frame->coded.codec->progressive,
                records && frame->coded.codec->progressive);
}

void dispatch_collect(struct dispatch *dispatch, int64_t now_ns)
{
    monitor_enter(&dispatch->monitor);
    for (struct kept_picture *kept = dispatch->kept; kept < dispatch->kept + PREDICTION_MAX_SLOTS;
         kept++) {
        if (kept->picture)
            receiver_hold(dispatch->core, now_ns, kept);
        picture_unref(kept->picture);
        kept->picture = NULL;
    }
    monitor_leave(&dispatch->monitor);
}

void dispatch_close(struct dispatch *dispatch)
{
    for (struct received_frame frame;
         dispatch->playout && receiver_flush(dispatch->core, monotonic_ns(), &frame);)
        dispatch_hand_over(dispatch, monotonic_ns(), &frame);
    if (dispatch->playout)
        playout_free(dispatch->playout, &dispatch->final_playout);
    restorer_free(dispatch->restorer, &dispatch->final_restorer);
    dispatch->playout = NULL;
    dispatch->restorer = NULL;
    dispatch_collect(dispatch, monotonic_ns());
    output_set_close(&dispatch->outputs);
}

struct playout_stats dispatch_playout_stats(const struct dispatch *dispatch)
{
    return dispatch->playout ? playout_get_stats(dispatch->playout) : dispatch->final_playout;
}

struct restorer_stats dispatch_restorer_stats(const struct dispatch *dispatch)
{
    return dispatch->restorer ? restorer_get_stats(dispatch->restorer) : dispatch->final_restorer;
}
