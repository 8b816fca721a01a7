#include "sender/daemon/input_sound.h"

#include "common/daemon/log.h"
#include "common/daemon/thread.h"
#include "common/media/input/timing.h"

#define QUEUE_PACKETS 4096
#define QUEUE_BYTES (32 << 20)
#define AHEAD_NS (50 * NS_PER_MS)
#define STALE_SOUND_NS NS_PER_S /* a receiver has concealed it by then */
#define REORDER_PICTURES 17
#define SILENT_NS (3 * NS_PER_S)

struct input_sound {
    struct sound_encoder *encoder;
    struct monitor monitor;
    AVCodecParameters *parameters; /* NULL until there is sound */
    bool changed;
    struct held_sound {
        AVPacket *packet;
        int64_t stamp_ns;
        bool restarts; /* the input's clock has gone back, as in a loop */
    } queue[QUEUE_PACKETS];
    uint64_t head, tail;
    size_t bytes;
    int64_t stamp_ns; /* of the latest packet */

    /* The capture thread alone. */
    int64_t coded_ns;
    int64_t offset_ns; /* from the input's clock to ours, at the latest packet */
    int64_t picture_stamp_ns, picture_ns;
    bool went_back;  /* the pictures' clock has, and the sound's has not yet */
    unsigned waited; /* pictures, for their clock to go back too */
    bool said_silent;
};

struct input_sound *input_sound_new(struct sound_encoder *encoder)
{
    struct input_sound *sound = calloc(1, sizeof *sound);
    if (sound) {
        sound->encoder = encoder;
        sound->monitor = MONITOR_INIT;
        sound->stamp_ns = sound->picture_stamp_ns = INT64_MIN / 2;
    }
    return sound;
}

static void drop_oldest(struct input_sound *sound)
{
    AVPacket **packet = &sound->queue[sound->head++ % QUEUE_PACKETS].packet;
    sound->bytes -= (size_t)(*packet)->size;
    sound->waited = 0;
    av_packet_free(packet);
}

void input_sound_free(struct input_sound *sound)
{
    if (!sound)
        return;
    while (sound->head < sound->tail)
        drop_oldest(sound);
    avcodec_parameters_free(&sound->parameters);
    free(sound);
}

void input_sound_add(void *context, const AVStream *stream, const AVPacket *packet)
{
    struct input_sound *sound = context;
    int64_t stamp_ns = av_rescale_q(packet->pts, stream->time_base, (AVRational){1, NS_PER_S});
    if (packet->pts == AV_NOPTS_VALUE || stamp_ns <= INT64_MIN / 4 || stamp_ns >= INT64_MAX / 4)
        return;
    monitor_enter(&sound->monitor);
    bool restarts = stamp_ns < sound->stamp_ns;
    bool other = !sound->parameters || sound->parameters->codec_id != stream->codecpar->codec_id;
    if ((other || restarts) &&
        (sound->parameters || (sound->parameters = avcodec_parameters_alloc())))
        avcodec_parameters_copy(sound->parameters, stream->codecpar);
    sound->changed |= other;
    while (sound->tail - sound->head == QUEUE_PACKETS || sound->bytes > QUEUE_BYTES) {
        drop_oldest(sound);
        sound->changed = true;
    }
    struct held_sound held = {sound->parameters ? av_packet_clone(packet) : NULL, stamp_ns,
                              restarts};
    if (held.packet) {
        sound->queue[sound->tail++ % QUEUE_PACKETS] = held;
        sound->bytes += (size_t)packet->size;
    }
    sound->stamp_ns = stamp_ns;
    monitor_leave(&sound->monitor);
}

bool input_sound_exists(struct input_sound *sound)
{
    monitor_enter(&sound->monitor);
    bool exists = sound->parameters;
    monitor_leave(&sound->monitor);
    return exists;
}

static const struct held_sound *held_at(const struct input_sound *sound, uint64_t at)
{
    return &sound->queue[at % QUEUE_PACKETS];
}

/* At the present offset, unless that makes it stale, or puts it at `until_ns` or later. */
static void encode_oldest(struct input_sound *sound, int64_t capture_ns, int64_t period_ns,
                          int64_t until_ns)
{
    const struct held_sound *held = held_at(sound, sound->head);
    int64_t time_ns = held->stamp_ns + sound->offset_ns;
    if (sound->changed || held->restarts)
        sound_encoder_restart(sound->encoder);
    sound->changed = false;
    sound->went_back &= !held->restarts;
    if (time_ns > capture_ns - period_ns - STALE_SOUND_NS && time_ns < until_ns &&
        sound_encoder_add_packet(sound->encoder, sound->parameters, held->packet, time_ns) >= 0)
        sound->coded_ns = capture_ns;
    drop_oldest(sound);
}

/* The sound's restart may be read before the pictures' or after, and is the one that is much nearer
 * to them than the oldest packet. What is left of the earlier pass keeps its own timing, for as far
 * as it does not run into the next. */
static void finish_earlier_pass(struct input_sound *sound, int64_t stamp_ns, int64_t capture_ns,
                                int64_t period_ns)
{
    int64_t left_ns =
        sound->head < sound->tail ? held_at(sound, sound->head)->stamp_ns - stamp_ns : 0;
    if (left_ns <= period_ns + AHEAD_NS)
        return;
    for (uint64_t at = sound->head + 1; at < sound->tail; at++) {
        int64_t ahead_ns = held_at(sound, at)->stamp_ns - stamp_ns;
        if (held_at(sound, at)->restarts && llabs(ahead_ns) < left_ns / 2) {
            while (sound->head < at)
                encode_oldest(sound, capture_ns, period_ns,
                              capture_ns + MIN(ahead_ns, period_ns + AHEAD_NS));
            return;
        }
    }
}

static void encode_until(struct input_sound *sound, int64_t stamp_ns, int64_t capture_ns,
                         int64_t period_ns)
{
    while (sound->head < sound->tail) {
        const struct held_sound *held = held_at(sound, sound->head);
        int64_t ahead_ns = held->stamp_ns - stamp_ns;
        if (ahead_ns > period_ns + AHEAD_NS ||
            (held->restarts && ahead_ns < -period_ns - AHEAD_NS &&
             sound->waited++ < REORDER_PICTURES))
            return;
        sound->offset_ns = capture_ns - stamp_ns;
        encode_oldest(sound, capture_ns, period_ns, NEVER_NS);
    }
}

void input_sound_note_picture(struct input_sound *sound, int64_t stamp_ns, int64_t capture_ns,
                              int64_t period_ns)
{
    sound->coded_ns = sound->coded_ns ? sound->coded_ns : capture_ns;
    monitor_enter(&sound->monitor);
    if (stamp_ns != NO_STAMP) {
        /* A reordered picture goes back on both clocks. */
        sound->went_back |= stamp_ns < sound->picture_stamp_ns && capture_ns > sound->picture_ns;
        sound->picture_stamp_ns = stamp_ns;
        sound->picture_ns = capture_ns;
        if (sound->went_back)
            finish_earlier_pass(sound, stamp_ns, capture_ns, period_ns);
        encode_until(sound, stamp_ns, capture_ns, period_ns);
    }
    const char *codec = sound->parameters ? avcodec_get_name(sound->parameters->codec_id) : NULL;
    monitor_leave(&sound->monitor);
    if (sound->said_silent || capture_ns - sound->coded_ns < SILENT_NS + period_ns)
        return;
    sound->said_silent = true;
    if (codec)
        log_warn("the input's %s sound has stopped, cannot be decoded, or is not timed with its "
                 "pictures; video goes on",
                 codec);
    else
        log_warn(
            "the input has no sound; video goes on, and --audio alsa:DEVICE takes a microphone's");
}
