#include "tests/support/rig.h"

#include "common/codec/h26x/h264.h"
#include "common/codec/jpeg2000/jpeg2000.h"
#include "common/media/ffmpeg_log.h"
#include "common/picture/quality.h"
#include "tests/support/scene.h"
#include "tests/support/test.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

static struct picture *picture_of(struct rig *rig, uint64_t number)
{
    return rig->camera ? rig->camera(rig, number)
                       : picture_ref(rig->picture[number % RIG_PICTURES]);
}

struct picture *rig_still_camera(struct rig *rig, uint64_t number)
{
    (void)number;
    return picture_ref(rig->picture[0]);
}

static bool give_picture(void *context, uint64_t number, struct raw_frame *raw)
{
    struct rig *rig = context;
    raw->picture = picture_of(rig, number);
    return number < rig->frames;
}

static void note_latency(struct rig *rig, const struct received_frame *frame)
{
    const struct world_sender *sender = &rig->world.sender[0];
    if (!sender->core || sender->origin_ns == NEVER_NS)
        return;
    int64_t own_ns =
        sender->origin_ns +
        video_duration_ns(&sender->format, (int64_t)(frame->number - sender->first_number));
    int64_t latency_ns = frame->due_ns - (int64_t)((double)own_ns / (1 + sender->skew));
    rig->window.least_latency_ns = MIN(rig->window.least_latency_ns, latency_ns);
    rig->window.most_latency_ns = MAX(rig->window.most_latency_ns, latency_ns);
    if (rig->picture_ns) {
        rig->window.least_gap_ns = MIN(rig->window.least_gap_ns, frame->due_ns - rig->picture_ns);
        rig->window.most_gap_ns = MAX(rig->window.most_gap_ns, frame->due_ns - rig->picture_ns);
    }
    rig->picture_ns = frame->due_ns;
}

static void decode_h264(struct rig *rig, const struct received_frame *frame)
{
    int64_t place;
    if (!rig->decoder) {
        assert_true(frame->coded.key || frame->coded.starts_sweep);
        rig->decoder = frame->coded.codec->decoder_new(frame->coded.codec, &frame->coded.format, 1);
    }
    rig->decoder->feed(rig->decoder, frame->coded.bytes, frame->coded.size, (int64_t)frame->number);
    for (struct picture *picture; (picture = rig->decoder->take(rig->decoder, &place));) {
        picture_unref(rig->screen);
        rig->screen = picture;
    }
}

static void decode_progressive(struct rig *rig, const struct received_frame *frame)
{
    picture_unref(rig->screen);
    rig->screen = coded_frame_is_linked(&frame->coded) ? picture_ref(rig->world.receiver[0].picture)
                                                       : codec_decode_alone(&frame->coded);
    assert_non_null(rig->screen);
}

static void take_frame(void *context, unsigned receiver, const struct received_frame *frame)
{
    struct rig *rig = context;
    struct rig_window *window = &rig->window;
    rig->pictures_at[receiver] += frame->coded.bytes && frame->timing == FRAME_IN_TURN;
    if (receiver)
        return;
    if (rig->checks_chain && frame->coded.bytes) {
        assert_true(frame->coded.key || rig->refers_to[frame->number % RIG_CHAIN] == rig->latest);
        rig->latest = frame->number;
        rig->chained++;
    }
    if (frame->timing == FRAME_LATE) {
        window->late++;
    } else {
        if (rig->stream == frame->stream)
            assert_true(frame->number >= rig->next_number);
        rig->stream = frame->stream;
        rig->next_number = frame->number + 1;
        window->frames++;
        ++*(frame->coded.bytes ? &window->pictures : &window->empty);
    }
    if (frame->coded.bytes && frame->timing == FRAME_IN_TURN) {
        window->first_picture_ns = MIN(window->first_picture_ns, frame->due_ns);
        note_latency(rig, frame);
    }
    if (rig->decode && frame->coded.bytes && frame->coded.codec == &codec_h264)
        decode_h264(rig, frame);
    else if (rig->decode && frame->coded.bytes)
        decode_progressive(rig, frame);
    if (rig->decode && frame->timing != FRAME_LATE) {
        struct picture *source = picture_of(rig, frame->number);
        window->mse += scene_mse(rig->screen, source);
        picture_unref(source);
    }
    window->predicted += frame->coded.reference != NULL;
    if (rig->watcher)
        rig->watcher(rig, frame);
}

static void see_coded(void *context, const struct protected_frame *frame)
{
    struct rig *rig = context;
    double bytes = 0;
    for (unsigned i = 0; i < frame->plan.count; i++)
        bytes += plan_piece_bytes(&frame->plan, i);
    rig->window.coded++;
    rig->window.coding_error += pow(bytes, -1.5);
    rig->refers_to[frame->order.number % RIG_CHAIN] = rig->coded_last;
    rig->coded_last = frame->order.number;
}

static void see_packet(void *context, enum direction direction, const uint8_t *bytes, size_t size)
{
    struct rig *rig = context;
    rig->window.bytes[direction] += size + IP_UDP_BYTES;
    if (direction == FORWARD) {
        assert_true(size <= rig->config.packet_bytes);
        rig->window.header_bytes +=
            (bytes[12] & 15) == PACKET_STREAM_HEADER ? size + IP_UDP_BYTES : 0;
    }
    if (rig->recording && rig->recordings[direction] < RIG_RECORDED) {
        struct rig_packet *packet = &rig->recorded[direction][rig->recordings[direction]++];
        packet->time_ns = rig->world.now_ns;
        memcpy(packet->bytes, bytes, packet->size = size);
    }
}

static void free_pictures(struct rig *rig)
{
    for (unsigned i = 0; i < RIG_PICTURES; i++)
        picture_unref(rig->picture[i]);
    picture_unref(rig->screen);
}

void rig_set_size(struct rig *rig, unsigned width, unsigned height)
{
    free_pictures(rig);
    rig->config.format = scene_format(width, height, CHROMA_420, 8);
    for (unsigned i = 0; i < RIG_PICTURES; i++)
        rig->picture[i] = scene_picture(&rig->config.format, SCENE_NATURAL, 7, i);
    rig->screen = scene_picture(&rig->config.format, SCENE_FLAT, 2, 0);
}

static void parse_schedule(struct schedule *schedule, const char *lines)
{
    char text[512];
    struct error error;
    snprintf(text, sizeof text, "%s", lines);
    if (schedule_parse(schedule, text, "schedule", &error) < 0)
        fail_msg("%s", error.text);
}

struct rig *rig_new(const char *schedule, uint64_t seed)
{
    struct rig *rig = calloc(1, sizeof *rig);

    assert_non_null(rig);
    assert_int_equal(wire_init(), 0);
    media_init();
    parse_schedule(&rig->schedule, schedule);
    world_init(&rig->world,
               &(struct world_hooks){rig, give_picture, take_frame, see_coded, see_packet}, seed);
    assert_int_equal(world_add_path(&rig->world, 0, &rig->schedule), 0);
    rig->config = (struct sender_config){
        .tuning = {.bitrate_bps = 2e6,
                   .latency = latency_fixed(120 * NS_PER_MS),
                   .min_fps = 10,
                   .repair = true},
        .packet_bytes = 1200,
        .ip_header_bytes = IP_UDP_BYTES,
        .codec = &traits_jpeg2000,
    };
    rig->coder = (struct coder_config){.encoder = "", .encoder_options = ""};
    rig->frames = UINT64_MAX;
    rig_set_size(rig, 32, 32);
    return rig;
}

void rig_free(struct rig *rig)
{
    world_clear(&rig->world);
    CODING_FREE(rig->decoder);
    free_pictures(rig);
    for (unsigned i = 0; i < WORLD_PATHS; i++)
        free(rig->more[i]);
    free(rig->recorded[FORWARD]);
    free(rig->recorded[RETURN]);
    free(rig);
}

void rig_add_link(struct rig *rig, unsigned link, const char *schedule)
{
    assert_non_null(rig->more[link] = calloc(1, sizeof *rig->more[link]));
    parse_schedule(rig->more[link], schedule);
    assert_int_equal(world_add_path(&rig->world, link, rig->more[link]), 0);
}

void rig_record(struct rig *rig)
{
    rig->recording = true;
    rig->recorded[FORWARD] = calloc(RIG_RECORDED, sizeof(struct rig_packet));
    rig->recorded[RETURN] = calloc(RIG_RECORDED, sizeof(struct rig_packet));
}

void rig_start_sender(struct rig *rig, unsigned index, unsigned receivers)
{
    assert_int_equal(world_start_sender(&rig->world, index, &rig->config, &rig->coder, receivers),
                     0);
}

void rig_start(struct rig *rig)
{
    assert_int_equal(world_start_receiver(&rig->world, 0, 0), 0);
    rig_start_sender(rig, 0, 1);
}

struct rig_window rig_run(struct rig *rig, double seconds)
{
    rig->window = (struct rig_window){
        .first_picture_ns = NEVER_NS, .least_latency_ns = NEVER_NS, .least_gap_ns = NEVER_NS};
    world_run(&rig->world, SECONDS(seconds));
    return rig->window;
}

double rig_psnr(struct rig_window window)
{
    return psnr_db(window.mse / window.frames);
}

struct sender_stats rig_sender(const struct rig *rig)
{
    struct sender_stats stats;
    sender_get_stats(rig->world.sender[0].core, rig->world.now_ns, &stats);
    return stats;
}

struct receiver_stats rig_receiver(const struct rig *rig)
{
    struct receiver_stats stats;
    receiver_get_stats(rig->world.receiver[0].core, rig->world.now_ns, &stats);
    return stats;
}
