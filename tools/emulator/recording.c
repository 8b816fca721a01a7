#include "tools/emulator/recording.h"

#include "common/base/text.h"
#include "common/base/util.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>

#define MAX_FILE_BYTES (64 << 20)
#define MAX_MS 2e9
#define MAX_KBPS 1e8
#define MAX_DELAY_MS 60e3
#define LEAST_MEAN_BPS 1e3

static const struct recording_point *last_of(const struct recording *recording)
{
    return &recording->point[recording->count - 1];
}

int recording_add(struct recording *recording, int64_t time_ns, double rate_bps, int64_t delay_ns,
                  double loss)
{
    if (recording->count == recording->room) {
        struct recording_point *grown =
            reallocarray(recording->point, 2 * recording->room + 256, sizeof *grown);
        if (!grown)
            return -ENOMEM;
        recording->point = grown;
        recording->room = 2 * recording->room + 256;
    }
    double bits = 0;
    if (recording->count) {
        const struct recording_point *last = last_of(recording);
        bits = last->bits_before + last->rate_bps * (double)(time_ns - last->time_ns) / NS_PER_S;
    }
    recording->point[recording->count++] =
        (struct recording_point){time_ns, delay_ns, rate_bps, loss, bits};
    return 0;
}

/* Returns what is wrong with the line, or NULL. */
static const char *add_line(struct recording *recording, const char *line, double *first_ms)
{
    static const double most[] = {MAX_MS, MAX_KBPS, MAX_DELAY_MS, 1};
    static const char *const beyond[] = {
        "the time must be from 0 to 2e9 ms", "the rate must be from 0 to 1e8 kb/s",
        "the delay must be from 0 to 60000 ms", "the loss must be a share from 0 to 1"};
    static const char shape[] = "a line is four numbers: MILLISECOND KBPS DELAY_MS LOSS; a file of "
                                "one number a line goes to --rate-trace";
    double value[4];
    for (unsigned i = 0; i < COUNT_OF(value); i++) {
        char *end;
        value[i] = strtod(line, &end);
        if (end == line)
            return shape;
        if (!(value[i] >= 0 && value[i] <= most[i]))
            return beyond[i];
        line = end + (*end == ',');
    }
    if (*line)
        return shape;
    *first_ms = recording->count ? *first_ms : value[0];
    int64_t time_ns = llround((value[0] - *first_ms) * NS_PER_MS);
    if (recording->count && time_ns < last_of(recording)->time_ns)
        return "the times must not fall";
    return recording_add(recording, time_ns, 1e3 * value[1], llround(value[2] * NS_PER_MS),
                         value[3]) < 0
               ? "out of memory"
               : NULL;
}

int recording_read(struct recording *recording, const char *path, struct error *error)
{
    char *text;
    int status = text_read_file(path, MAX_FILE_BYTES, &text, error);
    if (status < 0)
        return status;
    const char *fault = NULL;
    unsigned number = 0;
    double first_ms = 0;
    for (char *rest = text, *line; !fault && (line = text_next_line(&rest, &number));)
        fault = *line ? add_line(recording, line, &first_ms) : NULL;
    free(text);
    if (fault)
        return error_set(error, -EINVAL, "%s:%u: %s", path, number, fault);
    if (!recording->count)
        return error_set(error, -EINVAL, "%s: the trace is empty", path);

    /* The last line holds for a millisecond. */
    if (recording_add(recording, last_of(recording)->time_ns + NS_PER_MS, 0, 0, 0) < 0)
        return error_set(error, -ENOMEM, "out of memory");
    return recording_mean_bps(recording) >= LEAST_MEAN_BPS
               ? 0
               : error_set(error, -EINVAL, "%s: its mean rate is under 1 kb/s", path);
}

void recording_clear(struct recording *recording)
{
    free(recording->point);
    *recording = (struct recording){0};
}

const struct recording_point *recording_at(const struct recording *recording, int64_t time_ns)
{
    time_ns %= last_of(recording)->time_ns;
    size_t low = 0, high = recording->count - 1;
    while (high - low > 1) {
        size_t middle = (low + high) / 2;
        *(recording->point[middle].time_ns <= time_ns ? &low : &high) = middle;
    }
    return &recording->point[low];
}

double recording_bits(const struct recording *recording, int64_t time_ns)
{
    const struct recording_point *end = last_of(recording), *at = recording_at(recording, time_ns);
    int64_t laps = time_ns / end->time_ns;
    return (double)laps * end->bits_before + at->bits_before +
           at->rate_bps * (double)(time_ns % end->time_ns - at->time_ns) / NS_PER_S;
}

int64_t recording_time_ns(const struct recording *recording, double bits)
{
    const struct recording_point *end = last_of(recording);
    double laps = MAX(ceil(bits / end->bits_before) - 1, 0);
    bits -= laps * end->bits_before;
    size_t low = 0, high = recording->count - 1;
    while (high - low > 1) {
        size_t middle = (low + high) / 2;
        *(recording->point[middle].bits_before < bits ? &low : &high) = middle;
    }
    const struct recording_point *at = &recording->point[low];
    return (int64_t)laps * end->time_ns + at->time_ns +
           (at->rate_bps > 0 ? (int64_t)((bits - at->bits_before) / at->rate_bps * NS_PER_S) : 0);
}

double recording_mean_bps(const struct recording *recording)
{
    return last_of(recording)->bits_before * NS_PER_S / (double)last_of(recording)->time_ns;
}

int64_t recording_delay_ns(const struct recording *recording, double share)
{
    int64_t low = -1, high = (int64_t)MAX_DELAY_MS * NS_PER_MS;
    while (high - low > 1) {
        int64_t middle = (low + high) / 2, under_ns = 0;
        for (const struct recording_point *at = recording->point; at < last_of(recording); at++)
            under_ns += at->delay_ns <= middle ? at[1].time_ns - at->time_ns : 0;
        *((double)under_ns >= share * (double)last_of(recording)->time_ns ? &high : &low) = middle;
    }
    return high;
}
