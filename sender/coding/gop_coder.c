#include "sender/coding/gop_coder.h"

#include "common/base/util.h"
#include "common/picture/quality.h"
#include "common/wire/layout.h"
#include "sender/protect/gop_plan.h"
#include "sender/protect/protect.h"

#include <errno.h>
#include <math.h>

#define LOAD_MEMORY_NS (2 * NS_PER_S)
#define MAX_STRETCH_NS (2 * NS_PER_S)
#define OVERLOAD_STRETCH_NS (300 * NS_PER_MS) /* or only key frames would ever fit */
/* What one frame's parity may fill of its window, since those after it need room too. */
#define WINDOW_SHARE 0.8
#define STRETCH_MARGIN 1.15
#define STRETCH_STEP_NS (20 * NS_PER_MS)

#define UNUSED_SHARE 0.25
#define UNUSED_HALVING_NS 2e9
#define USED_DOUBLING_NS 3e8 /* a few rounds of the congestion control */

struct gop_coder {
    struct unit_encoder *encoder; /* NULL for a copy */
    struct gop_plan plan;
    double unproven;       /* the share of its budget that the encoder is not offered */
    double load_bps;       /* what a copy's frames need of the link, lately */
    int64_t seen_ns;       /* the time that this is a mean over */
    double key_stretch_ns; /* what the latest key frame needs by itself */
    bool chain_ended;      /* a reference was dropped, so the rest of the group is of no use */
};

int gop_coder_new(struct gop_coder **coder, const struct codec *codec,
                  const struct encoder_config *encoder, struct error *error)
{
    if (!(*coder = calloc(1, sizeof **coder)))
        return error_set(error, -ENOMEM, "out of memory");
    (*coder)->plan.copy = !encoder;
    return encoder ? codec->unit_encoder_new(codec, &(*coder)->encoder, encoder, error) : 0;
}

void gop_coder_free(struct gop_coder *coder)
{
    if (coder)
        CODING_FREE(coder->encoder);
    free(coder);
}

unsigned gop_coder_held(const struct gop_coder *coder)
{
    return coder->encoder ? coder->encoder->held : 0;
}

static unsigned piece_overhead_bytes(const struct frame_order *order)
{
    return SEAL_TAG_BYTES + plan_fixed_bytes(&order->mark) + UNIT_HEAD_BYTES;
}

static double wire_ns(const struct frame_order *order, double bytes)
{
    return 8 * bytes * NS_PER_S / order->link_bps;
}

/* A copied frame gets the latency that it needs if it is a key frame, or while the link keeps up
 * with the source. Otherwise disposable frames go first, and then the group's tail. Returns the
 * stretch, or -1 to drop the frame. */
static int64_t admit_copy(struct gop_coder *coder, const struct frame_order *order,
                          const struct access_unit *unit, double wire_bytes)
{
    /* A shorter mean would be the first key frame's alone. */
    coder->seen_ns = CLAMP(coder->seen_ns + order->interval_ns, NS_PER_S / 2, LOAD_MEMORY_NS);
    coder->load_bps += (8 * wire_bytes * NS_PER_S - coder->load_bps * (double)order->interval_ns) /
                       (double)coder->seen_ns;
    double window_ns = (double)(order->end_ns + order->slack_ns - order->start_ns),
           waits_ns = wire_ns(order, order->backlog_bytes);
    double beyond_ns = STRETCH_MARGIN * (waits_ns + wire_ns(order, wire_bytes)) - window_ns;
    bool overloaded = coder->load_bps > order->link_bps;
    if (unit->key)
        coder->key_stretch_ns = MAX(STRETCH_MARGIN * wire_ns(order, wire_bytes) - window_ns, 0);
    bool fits =
        beyond_ns <= MAX_STRETCH_NS &&
        (unit->key || !overloaded || beyond_ns <= coder->key_stretch_ns + OVERLOAD_STRETCH_NS);
    if (overloaded && unit->disposable && waits_ns > window_ns / 2)
        fits = false;
    coder->chain_ended = (coder->chain_ended && !unit->key) || (!fits && !unit->disposable);
    if (coder->chain_ended || !fits)
        return -1;
    return STRETCH_STEP_NS * (int64_t)ceil(MAX(beyond_ns, 0) / STRETCH_STEP_NS);
}

/* Parity beyond what the channel plainly needs must fit the window as it is. A copy has no rate to
 * give way, so it leaves half of that for repairs. */
static int fit_link(struct gop_coder *coder, const struct frame_order *order,
                    const struct access_unit *unit, double bytes, double parity_bytes,
                    struct geometry *geometry, int64_t *stretch_ns)
{

    double coded = MIN(bytes + parity_bytes, MAX(0.95 * FRAME_MAX_BYTES, bytes));
    double needed = MIN(coded, bytes / gop_plan_plain_rate(&order->channel));
    if (gop_plan_geometry(&coder->plan, order, coded, geometry) < 0)
        return -EFBIG;
    double open_s = (double)(order->end_ns - order->start_ns) / NS_PER_S *
                    (order->repair_first && coder->plan.copy ? 0.5 : WINDOW_SHARE);
    double expansion = geometry->wire_bytes / coded;
    if (order->in_burst)
        open_s = MIN(open_s * order->burst_factor, (double)order->interval_ns / NS_PER_S);
    double room = (order->link_bps / 8 * open_s - order->backlog_bytes) / expansion;
    if (coder->plan.copy && (*stretch_ns = admit_copy(coder, order, unit, needed * expansion)) < 0)
        return -ENOBUFS;
    return coded <= room ? 0 : gop_plan_geometry(&coder->plan, order, MAX(room, needed), geometry);
}

static int send_unit(struct gop_coder *coder, const struct frame_order *order,
                     const struct access_unit *unit, double change, double mse,
                     struct protected_frame **frame)
{
    size_t bytes = unit->size + piece_overhead_bytes(order);
    enum frame_kind kind = unit->key          ? KIND_KEY
                           : unit->disposable ? KIND_DISPOSABLE
                                              : KIND_REFERENCE;
    double parity_bytes = gop_plan_parity(&coder->plan, order, kind, (double)bytes, change, mse);
    struct geometry geometry;
    int64_t stretch_ns = 0;
    int status = fit_link(coder, order, unit, (double)bytes, parity_bytes, &geometry, &stretch_ns);
    if (status < 0)
        return status;

    const struct uep_grid *grid = &geometry.grid;
    size_t block_bytes = DIV_CEIL(bytes, grid->blocks), k = DIV_CEIL(block_bytes, grid->columns);
    struct plan plan = {.count = 1, .blocks = grid->blocks};
    plan.piece[0].run[0] = (struct run){(uint8_t)(grid->rows * grid->slices), (uint8_t)k,
                                        (uint16_t)DIV_CEIL(block_bytes, k)};
    geometry.wire_bytes -= (double)grid->blocks * grid->rows * grid->slices *
                           (grid->columns - plan.piece[0].run[0].width);

    /* A frame that shares no packets goes as fast as the link takes it. */
    struct frame_order own = *order;
    own.overtime_ns = unit->disposable ? own.slack_ns : own.overtime_ns;
    order_set_geometry(&own, &geometry, order->geometry.packet_bytes,
                       geometry.depth > 1 ? (double)order->interval_ns
                                          : wire_ns(order, geometry.wire_bytes));
    struct payload payload[PLAN_MAX_PIECES];
    if ((status = protect_begin(&own, &plan, frame, payload)) < 0)
        return status;
    unit_write(&(struct writer){payload[0].bytes, payload[0].size, false}, unit);
    (*frame)->key = unit->key;
    (*frame)->refreshes = coder->encoder && coder->encoder->refreshes;
    (*frame)->source_bytes = (double)unit->size;
    (*frame)->quantiser_step = coder->encoder ? coder->encoder->quantiser_step : 0;
    (*frame)->stretch_ns = stretch_ns;
    (*frame)->luma_mse = mse;
    (*frame)->outcome = gop_plan_sent(&coder->plan, order, &geometry, plan.piece[0].run);
    return 0;
}

/* A rate that has not been used says nothing of the link (RFC 7661). So while a blank scene leaves
 * its budget unspent, the encoder is offered ever less of it, and then has it back by degrees. */
static void note_use(struct gop_coder *coder, const struct frame_order *order, double used_share)
{
    double doublings = (double)order->interval_ns /
                       (used_share < UNUSED_SHARE ? -UNUSED_HALVING_NS : USED_DOUBLING_NS);
    coder->unproven = 1 - CLAMP((1 - coder->unproven) * exp2(doublings), UNUSED_SHARE, 1);
}

int gop_coder_run(struct gop_coder *coder, const struct frame_order *order,
                  const struct raw_frame *raw, const struct picture *previous,
                  struct protected_frame **frame)
{
    if (!coder->encoder)
        return send_unit(coder, order, raw->unit, NAN, NAN, frame);
    struct access_unit *unit = NULL;
    double mse, bytes = MAX(gop_plan_target(&coder->plan, order) - piece_overhead_bytes(order), 16);
    bytes *= 1 - coder->unproven;
    coder->encoder->shrink = scene_size_shrink[order->size];
    coder->encoder->sweep_frames = order->sweep_frames;
    coder->encoder->loan_frames = order->loan_frames;
    coder->encoder->speed_up = order->speed_up;
    int status =
        coder->encoder->code(coder->encoder, raw->picture, bytes, order->wants_key, &unit, &mse);
    if (status == 0)
        note_use(coder, order, (double)unit->size / bytes);
    if (status == 0)
        status = send_unit(coder, order, unit,
                           previous ? picture_difference(raw->picture, previous) : NAN, mse, frame);
    free(unit);
    return status;
}
