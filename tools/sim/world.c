#include "tools/sim/world.h"

#include "common/base/rng.h"
#include "common/base/util.h"
#include "common/codecs/codecs.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>

#define WALL_CLOCK_S 1700000000

static void fill_random(uint8_t *bytes, size_t size, uint64_t seed)
{
    struct rng rng = {seed};
    for (size_t i = 0; i < size; i++)
        bytes[i] = (uint8_t)rng_next(&rng);
}

void world_init(struct world *world, const struct world_hooks *hooks, uint64_t seed)
{
    *world = (struct world){.hooks = *hooks,
                            .seed = seed,
                            .encode_ns = 6 * NS_PER_MS,
                            .decode_ns = 13 * NS_PER_MS,
                            .error = {"out of memory"}};
    for (unsigned i = 0; i < WORLD_PATHS; i++)
        world->link_of[i] = i;
    fill_random(world->key, sizeof world->key, seed);
}

void world_kill_sender(struct world *world, unsigned index)
{
    struct world_sender *sender = &world->sender[index];
    sender_free(sender->core);
    coder_free(sender->coder);
    picture_unref(sender->previous);
    while (sender->pendings)
        free(sender->pending[--sender->pendings]);
    *sender = (struct world_sender){.skew = sender->skew, .first_number = sender->first_number};
}

static void kill_receiver(struct world_receiver *receiver)
{
    receiver_free(receiver->core);
    for (unsigned i = 0; i < PREDICTION_MAX_SLOTS; i++)
        picture_unref(receiver->kept[i].kept.picture);
}

void world_clear(struct world *world)
{
    for (unsigned i = 0; i < WORLD_MAX; i++) {
        world_kill_sender(world, i);
        kill_receiver(&world->receiver[i]);
    }
    for (unsigned i = 0; i < 2 * WORLD_PATHS; i++)
        emulator_free(world->path[i / 2][i % 2]);
}

int world_add_path(struct world *world, unsigned path, const struct schedule *schedule)
{
    for (enum direction d = FORWARD; d <= RETURN; d++)
        if (!(world->path[path][d] = emulator_new(schedule, d, world->seed + 1000003 * path)))
            return -ENOMEM;
    return 0;
}

static int64_t own_time(const struct world *world, const struct world_sender *sender)
{
    return world->now_ns + llround((double)world->now_ns * sender->skew);
}

int world_start_sender(struct world *world, unsigned index, const struct sender_config *config,
                       const struct coder_config *coder, unsigned receivers)
{
    struct world_sender *sender = &world->sender[index];
    struct sender_config full = *config;
    uint8_t salt[WIRE_SALT_BYTES];
    world_kill_sender(world, index);
    fill_random(salt, sizeof salt, world->seed + (++world->starts << 32));
    keys_derive(&full.keys, world->key, salt);
    full.started_s = WALL_CLOCK_S + (uint64_t)(world->now_ns / NS_PER_S);

    struct coder_config own = {full.format,
                               coder->codec ? coder->codec : codec_with_traits(full.codec),
                               full.copy,
                               coder->encoder,
                               coder->encoder_options,
                               1,
                               full.tier,
                               full.keys};
    int status = coder_new(&sender->coder, &own, &world->error);
    if (status < 0)
        return status;
    full.codec_header = *coder_header(sender->coder);
    sender->format = full.format;
    sender->receivers = receivers;
    sender->origin_ns = NEVER_NS;
    return sender_new(&sender->core, &full, own_time(world, sender));
}

int world_start_receiver(struct world *world, unsigned index, unsigned path)
{
    struct world_receiver *receiver = &world->receiver[index];
    struct receiver_config config = {.syntax_of = codec_frame_syntax,
                                     .require_proof = receiver->require_proof,
                                     .reports_per_name = receiver->reports_per_name,
                                     .side = receiver->side};
    memcpy(config.key, world->key, sizeof config.key);
    fill_random(config.seed, sizeof config.seed, world->seed + (++world->starts << 32));
    kill_receiver(receiver);
    *receiver = (struct world_receiver){
        .require_proof = config.require_proof, .side = config.side, .path = path};
    int status = receiver_new(&receiver->core, &config);
    if (status == 0) {
        receiver_set_decode_ns(receiver->core, world->decode_ns);
        receiver_set_offer(receiver->core, (struct decoding_offer){.holds = world->holds_pictures});
        receiver_set_enlarged_codecs(receiver->core, world->enlarges ? ~0u : 0);
    }
    return status;
}

static int64_t next_capture_ns(const struct world_sender *sender)
{
    if (sender->origin_ns == NEVER_NS || sender->ended)
        return NEVER_NS;
    return sender->origin_ns + video_duration_ns(&sender->format, (int64_t)sender->number);
}

static void capture(struct world *world, struct world_sender *sender, int64_t now_ns)
{
    uint64_t number = sender->first_number + sender->number;
    struct raw_frame raw = {0};
    struct frame_order order;
    struct protected_frame *frame;
    if (!world->hooks.capture(world->hooks.context, number, &raw)) {
        sender->ended = true;
        sender_finish(sender->core, now_ns);
    } else if (raw_frame_is_set(&raw) && sender->pendings < WORLD_PENDING &&
               sender_order(sender->core, now_ns, number, next_capture_ns(sender), &order) &&
               coder_run(sender->coder, &order, &raw, sender->previous, &frame) == 0) {
        coder_settle(sender->coder);
        if (world->hooks.coded)
            world->hooks.coded(world->hooks.context, frame);
        sender->pending[sender->pendings++] = frame;
        picture_unref(sender->previous);
        sender->previous = raw.picture ? picture_ref(raw.picture) : NULL;
    }
    raw_frame_clear(&raw);
    sender->number++;
}

static int64_t next_submit_ns(const struct world *world, const struct world_sender *sender)
{
    return sender->pendings ? sender->pending[0]->order.capture_ns + world->encode_ns : NEVER_NS;
}

/* A flow names a packet's sender, receiver and path. */
static uint32_t flow_of(unsigned sender, unsigned receiver, unsigned path)
{
    return (path * WORLD_MAX + sender) * WORLD_MAX + receiver;
}

static unsigned path_of(uint32_t flow)
{
    return flow / WORLD_MAX / WORLD_MAX;
}

static void transmit(struct world *world, enum direction direction, uint32_t flow,
                     const uint8_t *bytes, size_t size, enum ecn ecn)
{
    unsigned link =
        world->bonded ? world->link_of[path_of(flow)] : world->receiver[flow % WORLD_MAX].path;
    for (unsigned card = 0; card <= (direction == FORWARD ? world->spare_cards : 0); card++)
        emulator_push(world->path[link + card][direction], world->now_ns, bytes, size, flow, ecn);
}

/* Each step returns when it is next needed. */
static int64_t step_sender(struct world *world, unsigned index)
{
    struct world_sender *sender = &world->sender[index];
    if (world->now_ns < sender->paused_until_ns)
        return sender->paused_until_ns;
    int64_t now_ns = own_time(world, sender);
    /* Pictures that came during a pause have been replaced by newer ones. */
    while (next_capture_ns(sender) <= now_ns - video_duration_ns(&sender->format, 1))
        sender->number++;
    if (next_capture_ns(sender) <= now_ns)
        capture(world, sender, now_ns);
    if (next_submit_ns(world, sender) <= now_ns) {
        sender_submit(sender->core, now_ns, sender->pending[0]);
        for (unsigned i = 1; i < sender->pendings; i++)
            sender->pending[i - 1] = sender->pending[i];
        sender->pendings--;
    }
    uint8_t bytes[PACKET_MAX_BYTES];
    unsigned path;
    for (size_t size; (size = sender_output(sender->core, now_ns, bytes, &path));) {
        if (world->hooks.packet)
            world->hooks.packet(world->hooks.context, FORWARD, bytes, size);
        for (unsigned r = 0; r < WORLD_MAX; r++)
            if (sender->receivers >> r & 1)
                transmit(world, FORWARD, flow_of(index, r, path), bytes, size,
                         sender_output_ecn(sender->core, path));
    }
    if (sender->origin_ns == NEVER_NS && sender_ready(sender->core))
        sender->origin_ns = now_ns;
    if (sender_finished(sender->core) && !sender->pendings)
        return NEVER_NS;
    int64_t next_ns = MIN(MIN(next_capture_ns(sender), next_submit_ns(world, sender)),
                          sender_deadline_ns(sender->core));
    return world->now_ns +
           (int64_t)ceil((double)(MAX(next_ns, now_ns) - now_ns) / (1 + sender->skew));
}

static void take_frame(struct world *world, unsigned index, struct received_frame *frame)
{
    struct world_receiver *receiver = &world->receiver[index];
    const struct coded_frame *coded = &frame->coded;
    if (coded->bytes && coded_frame_is_linked(coded))
        receiver->picture = codec_decode_progressive(coded, 0);
    world->hooks.frame(world->hooks.context, index, frame);

    /* One that is still waiting for its decoding time gives way. */
    if (receiver->picture && coded->prediction.kept) {
        struct world_kept *kept = &receiver->kept[coded->prediction.slot];
        picture_unref(kept->kept.picture);
        *kept = (struct world_kept){kept_picture_of(frame, picture_ref(receiver->picture)),
                                    world->now_ns + world->decode_ns / 2};
    }
    picture_unref(receiver->picture);
    receiver->picture = NULL;
    coded_frame_clear(&frame->coded);
}

/* Gives the core the pictures whose decoding has had its time. */
static int64_t hold_pictures(struct world_receiver *receiver, int64_t now_ns)
{
    int64_t next_ns = NEVER_NS;
    for (struct world_kept *kept = receiver->kept; kept < receiver->kept + PREDICTION_MAX_SLOTS;
         kept++) {
        if (kept->kept.picture && kept->ready_ns <= now_ns) {
            receiver_hold(receiver->core, now_ns, &kept->kept);
            picture_unref(kept->kept.picture);
            kept->kept.picture = NULL;
        }
        next_ns = kept->kept.picture ? MIN(next_ns, kept->ready_ns) : next_ns;
    }
    return next_ns;
}

static int64_t step_receiver(struct world *world, unsigned index)
{
    struct world_receiver *receiver = &world->receiver[index];
    if (world->now_ns < receiver->paused_until_ns)
        return receiver->paused_until_ns;
    uint8_t bytes[REPORT_MAX_BYTES];
    int peer;
    for (struct received_frame frame; receiver_frame(receiver->core, world->now_ns, &frame);)
        take_frame(world, index, &frame);
    int64_t held_ns = world->holds_pictures ? hold_pictures(receiver, world->now_ns) : NEVER_NS;
    for (size_t size; (size = receiver_report(receiver->core, world->now_ns, bytes, &peer));) {
        if (world->hooks.packet)
            world->hooks.packet(world->hooks.context, RETURN, bytes, size);
        transmit(world, RETURN, receiver->peer[peer], bytes, size, ECN_NOT_ECT);
    }
    return MIN(receiver_deadline_ns(receiver->core), held_ns);
}

static void deliver(struct world *world, unsigned link, enum direction direction)
{
    struct emulator *emulator = world->path[link][direction];
    uint8_t bytes[PACKET_MAX_BYTES];
    uint32_t flow;
    enum ecn ecn;
    for (int size;
         emulator && (size = emulator_pop(emulator, world->now_ns, bytes, &flow, &ecn)) >= 0;) {
        struct world_sender *sender = &world->sender[flow / WORLD_MAX % WORLD_MAX];
        struct world_receiver *receiver = &world->receiver[flow % WORLD_MAX];
        if (direction == RETURN && sender->core) {
            sender_input(sender->core, own_time(world, sender), path_of(flow), bytes, (size_t)size);
        } else if (direction == FORWARD && receiver->core) {
            ecn = receiver->ignores_ecn ? ECN_UNKNOWN : ecn;
            int peer =
                receiver_input_from(receiver->core, world->now_ns, link, ecn, bytes, (size_t)size);
            if (peer >= 0)
                receiver->peer[peer] = flow;
        }
    }
}

void world_run(struct world *world, int64_t until_ns)
{
    while (world->now_ns < until_ns) {
        int64_t next_ns = until_ns;
        for (unsigned i = 0; i < 2 * WORLD_PATHS; i++)
            deliver(world, i / 2, i % 2);
        if (world->step) {
            int64_t wanted_ns = world->step(world);
            next_ns = MIN(next_ns, wanted_ns);
        }
        for (unsigned i = 0; i < WORLD_MAX; i++) {
            int64_t sender_ns = world->sender[i].core ? step_sender(world, i) : NEVER_NS;
            int64_t receiver_ns = world->receiver[i].core ? step_receiver(world, i) : NEVER_NS;
            next_ns = MIN(next_ns, MIN(sender_ns, receiver_ns));
        }
        for (unsigned i = 0; i < 2 * WORLD_PATHS; i++)
            if (world->path[i / 2][i % 2])
                next_ns = MIN(next_ns, emulator_next_ns(world->path[i / 2][i % 2]));
        world->now_ns = MAX(next_ns, world->now_ns + 1);
    }
}
