#include "tools/sim/model_run.h"

#include "common/picture/quality.h"
#include "sender/daemon/configure.h"
#include "tools/sim/model_codec.h"
#include "tools/sim/screen.h"
#include "tools/sim/world.h"

#include <errno.h>
#include <stdlib.h>

#define SKIP_NS (5 * NS_PER_S)

struct trial {
    struct world world;
    struct picture *picture[2];
    struct screen_tally screen;
    uint64_t frames, scored;
    int64_t place; /* of the picture on screen, or -1 */
    double mse, smear, sum;
    uint32_t next_serial;
    bool fresh;
};

static bool give_frame(void *context, uint64_t number, struct raw_frame *raw)
{
    struct trial *trial = context;
    raw->picture = picture_ref(trial->picture[number % 2]);
    return number < trial->frames;
}

static int64_t captured_ns(const struct trial *trial, int64_t number)
{
    return trial->world.sender[0].origin_ns + video_duration_ns(&trial->picture[0]->format, number);
}

static void decode(struct trial *trial, const struct received_frame *frame)
{
    struct model_unit unit = {trial->next_serial,
                              (float)model_codec_alone_mse((double)frame->coded.size)};
    if (frame->coded.codec->traits->predictive)
        memcpy(&unit, frame->coded.bytes, sizeof unit);
    trial->smear = frame->coded.key ? 0
                                    : trial->smear + MODEL_FRAME_CHANGE * MODEL_FRAME_CHANGE *
                                                         (unit.serial - trial->next_serial);
    trial->next_serial = unit.serial + 1;
    trial->mse = unit.mse + trial->smear;
    trial->place = (int64_t)frame->number;
    trial->fresh = true;
}

static void take_frame(void *context, unsigned receiver, const struct received_frame *frame)
{
    (void)receiver;
    struct trial *trial = context;
    int64_t number = (int64_t)frame->number, from_ns = captured_ns(trial, 0) + SKIP_NS;
    bool late = frame->timing == FRAME_LATE ||
                frame->due_ns - trial->world.now_ns < trial->world.decode_ns * 2 / 3;
    if (frame->coded.bytes && !late)
        decode(trial, frame);
    if (frame->timing != FRAME_LATE && frame->number < trial->frames &&
        captured_ns(trial, number) >= from_ns) {
        double stale = MODEL_FRAME_CHANGE * MODEL_FRAME_CHANGE * (double)(number - trial->place);
        trial->sum += trial->place < 0 ? MODEL_GREY_MSE : MIN(trial->mse + stale, MODEL_GREY_MSE);
        trial->scored++;
    }
    if (frame->timing != FRAME_LATE && trial->fresh) {
        screen_show(&trial->screen, captured_ns(trial, trial->place), frame->due_ns, from_ns);
        trial->fresh = false;
    }
    if (frame->coded.bytes && late)
        decode(trial, frame);
}

static struct model_result result_of(const struct trial *trial)
{
    const struct emulator_stats *forward = emulator_stats(trial->world.path[0][FORWARD]);
    double seconds =
        (double)(captured_ns(trial, (int64_t)trial->frames) - captured_ns(trial, 0)) / NS_PER_S;
    struct sender_stats sender;
    sender_get_stats(trial->world.sender[0].core, trial->world.now_ns, &sender);
    return (struct model_result){
        .psnr_db = psnr_db(trial->scored ? trial->sum / (double)trial->scored : MODEL_GREY_MSE),
        .frozen_share = screen_frozen_share(&trial->screen),
        .delay_p50_ms = screen_delay_ms(&trial->screen, 0.5),
        .delay_p95_ms = screen_delay_ms(&trial->screen, 0.95),
        .judder_ms = trial->screen.judder_ns / NS_PER_MS / (double)trial->screen.pictures,
        .carried_bps = 8 * (double)forward->carried_bytes / seconds,
        .rival_bps = 8 * (double)forward->rival_bytes / seconds,
        .queue_p95_ms = emulator_queue_ms(forward, 0.95),
        .key_frames = sender.key_frames,
    };
}

int model_run(const struct model_run *run, struct model_result *result, struct error *error)
{
    /* The model does not look at the pictures, and the smallest take the least time. */
    static const struct video_format format = {32, 32, CHROMA_420, 8, .fps_num = 30, .fps_den = 1};
    struct sender_config config = sender_config_from(run->settings, &format, NULL);
    struct coder_config coder = coder_config_from(run->settings, &format, NULL);
    struct codec model = model_codec_of(coder.codec);
    coder.codec = &model;
    config.congestion = run->congestion;

    struct trial *trial = malloc(sizeof *trial);
    if (!trial)
        return error_set(error, -ENOMEM, "out of memory");
    *trial = (struct trial){
        .place = -1,
        .frames = (uint64_t)(run->settings->duration_ns / video_duration_ns(&format, 1))};
    world_init(&trial->world, &(struct world_hooks){trial, give_frame, take_frame, NULL, NULL},
               run->seed);
    int status = world_add_path(&trial->world, 0, run->schedule);
    for (int i = 0; i < 2; i++) {
        status = (trial->picture[i] = picture_new(&format)) ? status : -ENOMEM;
        for (unsigned plane = 0; status == 0 && plane < video_planes(&format); plane++)
            memset(trial->picture[i]->plane[plane], i * MODEL_FRAME_CHANGE,
                   trial->picture[i]->stride[plane] * video_plane_height(&format, plane));
    }
    if (status < 0 || world_start_receiver(&trial->world, 0, 0) < 0 ||
        world_start_sender(&trial->world, 0, &config, &coder, 1) < 0) {
        status = error_set(error, -EIO, "%s", trial->world.error.text);
    } else {
        world_run(&trial->world, run->settings->duration_ns + 5 * NS_PER_S);
        screen_end(&trial->screen, captured_ns(trial, (int64_t)trial->frames - 1),
                   captured_ns(trial, 0) + SKIP_NS);
        *result = result_of(trial);
    }
    world_clear(&trial->world);
    picture_unref(trial->picture[0]);
    picture_unref(trial->picture[1]);
    free(trial);
    return status;
}
