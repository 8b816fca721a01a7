#include "receiver/output/output.h"

#include "common/daemon/log.h"
#include "common/daemon/thread.h"
#include "receiver/output/file_writer.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#define QUEUE_PICTURES 12
#define QUEUE_PIXELS (12 * 1280 * 720) /* so many more small pictures may wait */
#define STANDING_NS NS_PER_S
#define QUEUE_FRAMES 256
#define QUEUE_BYTES (8 << 20)
#define MAX_COPIES 100000

/* A picture to write so many times, or a coded frame. */
struct entry {
    struct picture *picture;
    unsigned copies;
    int64_t time_ns;
    struct received_frame frame;
};

struct output {
    const struct sink_kind *kind;
    struct sink_options options;
    void *sink;
    bool is_file;
    pthread_t thread;
    struct monitor monitor;
    atomic_bool closing, done;
    struct entry queue[QUEUE_FRAMES];
    unsigned head, count;
    size_t bytes;
    int64_t lagging_ns, lag_ns; /* since when a reader has been behind, and by how much then */
    bool shedding;
    bool has_key; /* frames that need earlier ones can be taken */
    atomic_bool wants_key;
    struct output_stats stats;
    struct log_limit limit, codec_limit;
    char target[];
};

static const char *ending_of(const char *target)
{
    const char *dot = strrchr(target, '.');
    return dot ? dot + 1 : "";
}

static const struct sink_kind *kind_of(const char *target)
{
    const char *ending = ending_of(target);
    const struct codec *owner = codec_for_file_ending(ending);
    bool stream = path_has_type(target, S_IFIFO) || path_has_type(target, S_IFCHR);
    if (!strncmp(target, "rtp://", 6))
        return &rtp_sink;
    if (owner)
        return !stream ? &native_sink : owner->container ? NULL : &native_pipe_sink;
    if (!strcasecmp(ending, "mkv"))
        return stream ? NULL : &matroska_sink;
    return stream || !strcmp(target, "-") || !strcasecmp(ending, "y4m") ? &y4m_sink : NULL;
}

int output_check(const char *target, struct error *error)
{
    const struct sink_kind *kind = kind_of(target);
    if (kind)
        return kind == &rtp_sink ? rtp_sink_check(target, error) : 0;
    return error_set(
        error, -EINVAL,
        "output \"%s\" is of no known kind; give a file x.y4m, x.mkv, x.mj2 or x.h264, "
        "rtp://HOST:PORT, a FIFO for Y4M or H.264, or -",
        target);
}

/* The caller owns what it returns. */
static struct entry take_oldest(struct output *output)
{
    struct entry entry = output->queue[output->head];
    output->bytes -= entry.frame.coded.size;
    output->head = (output->head + 1) % QUEUE_FRAMES;
    output->count--;
    return entry;
}

static struct entry *append(struct output *output)
{
    monitor_notify(&output->monitor);
    return &output->queue[(output->head + output->count++) % QUEUE_FRAMES];
}

static int deliver(struct output *output, struct entry entry)
{
    int status = entry.picture ? output->kind->show(output->sink, entry.picture)
                               : output->kind->write(output->sink, &entry.frame);
    if (output->kind->wants_key && output->kind->wants_key(output->sink))
        output->wants_key = true;
    picture_unref(entry.picture);
    free(entry.frame.coded.bytes);
    if (status < 0 && status != -ENXIO && log_allowed(&output->limit, monotonic_ns()))
        log_warn("output \"%s\" is losing frames: %s%s", output->target, strerror(-status),
                 status == -ENOSPC
                     ? " beyond its reserve; make room, or give --segment and --recycle"
                     : "");
    return status;
}

/* A reader that is behind gets every picture for as long as it gains. If it does not, as a player
 * that has hung, what waited is dropped until it is ready for a picture when that comes. */
static void follow_reader(struct output *output)
{
    monitor_leave(&output->monitor);
    bool waited = output->kind->await_reader(output->sink);
    monitor_enter(&output->monitor);
    int64_t now_ns = monotonic_ns(), lag_ns = now_ns - output->queue[output->head].time_ns;
    if (output->closing || (!waited && output->count == 1)) {
        output->lagging_ns = 0;
        output->shedding = false;
    } else if (!output->lagging_ns || now_ns - output->lagging_ns >= STANDING_NS) {
        output->shedding |= output->lagging_ns && lag_ns > output->lag_ns - STANDING_NS / 10 &&
                            now_ns - output->lagging_ns < 2 * STANDING_NS;
        output->lagging_ns = now_ns;
        output->lag_ns = lag_ns;
    }
    while (output->shedding && output->count > !waited) {
        picture_unref(take_oldest(output).picture);
        output->stats.dropped++;
    }
}

static void *write_queue(void *context)
{
    struct output *output = context;
    monitor_enter(&output->monitor);
    while (output->count || !output->closing) {
        if (!output->count) {
            monitor_wait(&output->monitor, NEVER_NS);
            continue;
        }
        if (output->kind->await_reader && !output->is_file)
            follow_reader(output);
        if (!output->count)
            continue;
        struct entry *oldest = &output->queue[output->head];
        struct entry entry = --oldest->copies
                                 ? (struct entry){.picture = picture_ref(oldest->picture)}
                                 : take_oldest(output);
        monitor_leave(&output->monitor);
        int status = deliver(output, entry);
        monitor_enter(&output->monitor);
        output->stats.failing = status < 0;
        ++*(status < 0 ? &output->stats.dropped : &output->stats.frames);
    }
    monitor_leave(&output->monitor);
    output->kind->close(output->sink);
    output->done = true;
    return NULL;
}

int output_open(struct output **output, const char *target, const struct recording_rules *rules,
                struct error *error)
{
    const struct sink_kind *kind = kind_of(target);
    if (!kind)
        return output_check(target, error);
    struct output *made = calloc(1, sizeof *made + strlen(target) + 1);
    if (!made)
        return error_set(error, -ENOMEM, "out of memory");
    memcpy(made->target, target, strlen(target) + 1);
    made->kind = kind;
    made->options = (struct sink_options){
        made->target, kind == &rtp_sink ? NULL : codec_for_file_ending(ending_of(target)), *rules,
        &made->closing};
    made->monitor = MONITOR_INIT;
    int status = kind->open(&made->sink, &made->options, error);
    made->is_file = strcmp(target, "-") != 0 && path_has_type(target, S_IFREG);
    if (status == 0 && pthread_create(&made->thread, NULL, write_queue, made) != 0) {
        kind->close(made->sink);
        status = error_set(error, -EAGAIN, "cannot start a thread");
    }
    if (status < 0)
        free(made);
    else
        *output = made;
    return status;
}

bool output_stop(struct output *output)
{
    monitor_enter(&output->monitor);
    output->closing = true;
    monitor_notify(&output->monitor);
    monitor_leave(&output->monitor);
    return output->done;
}

struct output_stats output_close(struct output *output)
{
    output_stop(output);
    pthread_join(output->thread, NULL);
    struct output_stats final = output->stats;
    free(output);
    return final;
}

bool output_matches(const struct output *output, const char *target,
                    const struct recording_rules *rules)
{
    const struct sink_kind *kind = output->kind;
    bool records = kind == &matroska_sink || kind == &native_sink;
    const struct recording_rules *own = &output->options.rules;
    /* Opening a file of pictures again would overwrite it, so it keeps its reserve. */
    return !strcmp(output->target, target) &&
           (!records || (rules->segment_ns == own->segment_ns &&
                         rules->reserve_mb == own->reserve_mb && rules->recycle == own->recycle));
}

bool output_needs_pixels(const struct output *output)
{
    return output->kind->show != NULL;
}

bool output_wants_key(struct output *output)
{
    return atomic_exchange(&output->wants_key, false);
}

void output_show(struct output *output, struct picture *picture)
{
    if (!output->kind->show)
        return;
    monitor_enter(&output->monitor);
    struct entry *last =
        &output->queue[(output->head + output->count + QUEUE_FRAMES - 1) % QUEUE_FRAMES];
    bool full =
        output->count >= CLAMP(QUEUE_PIXELS / (picture->format.width * picture->format.height),
                               QUEUE_PICTURES, QUEUE_FRAMES);
    /* A file keeps its length in step by repeating; a live reader would only fall behind. */
    if (output->is_file && output->count && (full || last->picture == picture) &&
        last->copies < MAX_COPIES) {
        last->copies++;
        output->stats.dropped += last->picture != picture;
    } else {
        if (full) {
            struct entry oldest = take_oldest(output);
            output->stats.dropped += oldest.copies;
            picture_unref(oldest.picture);
        }
        *append(output) =
            (struct entry){.picture = picture_ref(picture), .copies = 1, .time_ns = monotonic_ns()};
    }
    monitor_leave(&output->monitor);
}

void output_write(struct output *output, const struct received_frame *frame)
{
    const struct sink_kind *kind = output->kind;
    if (!kind->write || !frame->coded.bytes)
        return;
    const struct codec *only = output->options.only;
    bool fits = !only || only == frame->coded.codec;
    if (!fits && log_allowed(&output->codec_limit, monotonic_ns()))
        log_error(
            "output \"%s\" holds only %s, but the sender sends %s; use x.mkv, which holds both",
            output->target, only->name, frame->coded.codec->name);

    monitor_enter(&output->monitor);
    while (output->count == QUEUE_FRAMES ||
           (output->count && output->bytes + frame->coded.size > QUEUE_BYTES)) {
        /* The oldest goes, and with it those that need it. */
        do {
            free(take_oldest(output).frame.coded.bytes);
            output->stats.dropped++;
        } while (output->count && !output->queue[output->head].frame.coded.key);
        output->has_key &= output->count > 0;
    }
    struct entry entry = {.copies = 1, .frame = *frame};
    output->has_key = fits && (frame->coded.key || output->has_key) &&
                      (entry.frame.coded.bytes = malloc(frame->coded.size));
    if (output->has_key) {
        memcpy(entry.frame.coded.bytes, frame->coded.bytes, frame->coded.size);
        output->bytes += frame->coded.size;
        *append(output) = entry;
    } else {
        output->stats.dropped++;
        output->stats.failing |= !fits;
        output->wants_key = fits && !output->count;
    }
    monitor_leave(&output->monitor);
}

struct output_stats output_get_stats(struct output *output)
{
    monitor_enter(&output->monitor);
    struct output_stats stats = output->stats;
    monitor_leave(&output->monitor);
    return stats;
}
