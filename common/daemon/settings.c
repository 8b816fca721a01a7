#include "common/daemon/settings.h"

#include "common/base/input_name.h"
#include "common/base/util.h"
#include "common/codecs/codecs.h"
#include "common/net/address.h"
#include "common/net/data_spec.h"
#include "common/side/side.h"

#include <errno.h>
#include <sched.h>
#include <string.h>

#define AT(field) offsetof(struct settings, field)
#define SENDER .programs = PROGRAM_SENDER
#define RECEIVER .programs = PROGRAM_RECEIVER
#define LIVE .live = true
#define AUTOMATIC_THREADS 8

static int check_audio(const char *text, struct error *error)
{
    if (!strcmp(text, "off") || !strcmp(text, "input") || (!strncmp(text, "alsa:", 5) && text[5]))
        return 0;
    return error_set(error, -EINVAL,
                     "\"%s\" is not input, off or alsa:DEVICE; arecord -L lists the devices", text);
}

static const char *const rtsp_transport_names[] = {"auto", "tcp", "udp", NULL};
static const char *const prefer_names[] = {"auto", "detail", NULL};
static const char *const codec_names[] = {"jpeg2000", "h264", "h265", "copy", NULL};

/* clang-format off */
static const struct option_alias codec_aliases[] = {
    {"jpeg2000", "j2k jp2 jp2k jpeg2k jpeg-2000 jpeg_2000 mj2"}, {"h264", "h.264 h-264 264 avc x264 libx264"},
    {"h265", "h.265 h-265 265 hevc x265 libx265"}, {"copy", "passthrough pass-through"}, {0}};
static const struct option_alias encoder_aliases[] = {
    {"libx264", "x264"}, {"libx265", "x265"}, {"openjpeg", "libopenjpeg"}, {"builtin", "built-in"}, {0}};
/* The spellings are those of v4l2-ctl --list-formats. */
static const struct option_alias camera_aliases[] = {
    {"mjpeg", "mjpg"}, {"yuyv422", "yuyv yuy2"}, {"uyvy422", "uyvy"}, {"yuv420p", "yu12 i420"}, {"nv12", ""},
    {"h264", "h.264 avc"}, {"hevc", "h265 h.265"}, {0}};
static const struct option_alias audio_aliases[] = {{"off", "none no false"}, {"input", ""}, {0}};

static const struct option_unit fps_units[] = {{"fps hz p", 1}, {0}};
static const struct option_unit byte_units[] = {{"b bytes", 1}, {0}};
static const struct option_unit megabyte_units[] = {{"m mb", 1}, {"g gb", 1e3}, {0}};

static const struct option rows[] = {
    {"config", OPTION_TEXT, AT(config), "FILE", NULL, "read settings from this file; flags override it", .flag_only = true},
    {"check-config", OPTION_SWITCH, AT(check_config), NULL, NULL, "check the settings and the key, then exit", .flag_only = true},
    {"key-file", OPTION_TEXT, AT(key_file), "FILE", .help = "the link's key, from uepcast keygen"},

    {"input", OPTION_TEXT, AT(input), "SOURCE", NULL, "a file, - for standard input, a camera such as /dev/video0, a URL, rtp://ADDR:PORT, an SDP file, or test", SENDER},
    {"loop", OPTION_SWITCH, AT(loop), NULL, NULL, "repeat a file", SENDER},
    {"camera-format", OPTION_TEXT, AT(camera_format), "NAME", NULL, "what to ask of a V4L2 camera, such as mjpeg or yuyv422; a raw format if not given", .aliases = camera_aliases, SENDER},
    {"rtsp-transport", OPTION_CHOICE, AT(rtsp_transport), "NAME", "auto", "how an RTSP camera sends its video; auto tries TCP and then UDP", .choices = rtsp_transport_names, SENDER},
    {"to", OPTION_TEXT, AT(to), "HOST:PORT", NULL, "the receiver: an address, a name or a multicast group", .check = endpoint_check, SENDER},
    {"path", OPTION_LIST, AT(path), "PATH", NULL, "one of up to eight ways to the receiver: HOST:PORT[,via=IFACE][,bitrate=2M][,backup], or wifi:IFACE[,mcs=1][,width=20][,one-way][,damaged]; repeatable", .check = path_spec_check, SENDER, LIVE},
    {"listen", OPTION_TEXT, AT(listen), "ADDR:PORT", NULL, "wait here for a receiver that calls with --from, as from behind NAT", .check = endpoint_check, SENDER},
    {"bitrate", OPTION_RATE, AT(bitrate_bps), "RATE", "4M", "the ceiling on all that is sent, IP and UDP headers included", 32e3, 200e6, SENDER, LIVE},
    {"fixed-rate", OPTION_SWITCH, AT(fixed_rate), NULL, NULL, "always send at the ceiling, on a dedicated link", SENDER, LIVE},
    {"latency", OPTION_RANGE, AT(latency), "TIME", "auto", "from capture to output, less the path's own delay: auto follows the link, 40ms..400ms does so within a range, and one value is a fixed deadline", 10e6, 10e9, SENDER, LIVE},
    {"size", OPTION_SIZE, AT(size), "WxH", NULL, "scale the input, such as to 1280x720 or 720p", SENDER},
    {"fps", OPTION_NUMBER, AT(fps), "N", NULL, "thin the input to this frame rate", 0.1, VIDEO_MAX_FPS, .units = fps_units, SENDER},
    {"input-fps", OPTION_NUMBER, AT(input_fps), "N", NULL, "the input's true frame rate, in place of its own timing", 0.1, VIDEO_MAX_FPS, .units = fps_units, SENDER},
    {"prefer", OPTION_CHOICE, AT(prefer), "NAME", "auto", "on a narrow link: auto gives the least distortion; detail keeps the size, and gives up frames first", .choices = prefer_names, SENDER, LIVE},
    {"min-fps", OPTION_NUMBER, AT(min_fps), "N", "10", "on a narrow link, send no fewer frames a second than this", 0.1, VIDEO_MAX_FPS, .units = fps_units, SENDER, LIVE},
    {"audio", OPTION_TEXT, AT(audio), "SOURCE", "off", "sound: input for the input's own, alsa:DEVICE such as alsa:hw:1, or off", .check = check_audio, .aliases = audio_aliases, SENDER},
    {"codec", OPTION_CHOICE, AT(codec), "NAME", "jpeg2000", "what is sent; copy passes on the input's own H.264 or H.265", .choices = codec_names, .aliases = codec_aliases, SENDER},
    {"predict", OPTION_SWITCH, AT(predict), NULL, "true", "let JPEG 2000 code the change since a picture that the receiver holds; --predict=false makes every frame stand alone", SENDER, LIVE},
    {"encoder", OPTION_TEXT, AT(encoder), "NAME", NULL, "for JPEG 2000, builtin (the default) or openjpeg; otherwise libx264 or libx265 (the defaults), or another of FFmpeg's", .aliases = encoder_aliases, SENDER},
    {"encoder-options", OPTION_TEXT, AT(encoder_options), "TEXT", NULL, "FFmpeg's options for the H.264 or H.265 encoder, such as preset=ultrafast:refs=1", SENDER},
    {"key-interval", OPTION_DURATION, AT(key_interval_ns), "TIME", NULL, "the most between key frames; if not given, on request with feedback and 500ms without", 1e6, 600e9, SENDER, LIVE},
    {"allocator", OPTION_CHOICE, AT(policy.allocator), "NAME", "auto", "how parity is shared out", .choices = uep_allocator_names, SENDER, LIVE},
    {"codes", OPTION_CHOICE, AT(policy.codes), "NAME", "long", "the family of Reed-Solomon codes", .choices = uep_codes_names, SENDER, LIVE},
    {"piece", OPTION_COUNT, AT(policy.piece_bytes), "BYTES", NULL, "the size of a piece in the papers' allocators; chosen if not given", 64, 65536, .units = byte_units, SENDER, LIVE},
    {"code-rate", OPTION_SHARE, AT(policy.code_rate), "K/N", NULL, "fix the mean code rate, such as 32/48; it follows the channel if not given", 0.1, 1, SENDER, LIVE},
    {"assume", OPTION_CHANNEL, AT(assume), "CHANNEL", NULL, "what to protect against without feedback, such as loss=0.1,burst=4", SENDER, LIVE},
    {"repair", OPTION_SWITCH, AT(repair), NULL, "true", "answer requests for repair where the round trip allows; --repair=false forbids it", SENDER, LIVE},
    {"salvage", OPTION_SWITCH, AT(salvage), NULL, NULL, "make damaged packets usable, on links that deliver them", SENDER},
    {"packet-size", OPTION_COUNT, AT(packet_bytes), "BYTES", "1200", "the largest UDP payload", 640, 2000, .units = byte_units, SENDER},
    {"ttl", OPTION_COUNT, AT(ttl), "HOPS", "1", "how far multicast packets travel", 1, 255, SENDER},

    {"listen", OPTION_TEXT, AT(listen), "ADDR:PORT", NULL, "where to receive: 0.0.0.0:5004, [::]:5004 or a multicast group", .check = endpoint_check, RECEIVER},
    {"from", OPTION_TEXT, AT(from), "HOST:PORT", NULL, "call a sender that waits there with --listen", .check = endpoint_check, RECEIVER},
    {"path", OPTION_LIST, AT(path), "wifi:IFACE", NULL, "a card in monitor mode: wifi:IFACE[,mcs=1][,width=20][,one-way][,damaged]; repeatable, and their packets are merged", .check = path_spec_check, RECEIVER, LIVE},
    {"output", OPTION_LIST, AT(output), "TARGET", NULL, "x.y4m, a FIFO or - for pictures; x.mkv, x.mp4, x.ts, x.mj2, x.h264 or x.h265 to record; rtp://, udp://, srt://, rtmp:// or rtsp:// to stream; repeatable", RECEIVER, LIVE},
    {"require-proof", OPTION_SWITCH, AT(require_proof), NULL, NULL, "show only a sender that answers our challenge, and so never a recording; needs a return path", RECEIVER},
    {"segment", OPTION_DURATION, AT(segment_ns), "TIME", NULL, "cut recordings into files of this length, each named after its start", 1e9, 86400e9, RECEIVER, LIVE},
    {"disk-reserve", OPTION_COUNT, AT(disk_reserve_mb), "MB", NULL, "what files leave free of their disk; 5 % of it, and at most 1000, if not given", 1, 1e9, .units = megabyte_units, RECEIVER, LIVE},
    {"recycle", OPTION_SWITCH, AT(recycle), NULL, NULL, "at the disk's reserve, delete a recording's own oldest segments", RECEIVER, LIVE},

    {"interface", OPTION_TEXT, AT(interface), "NAME", .help = "the interface for multicast; the routing table's choice if not given"},
    {"duration", OPTION_DURATION, AT(duration_ns), "TIME", .help = "stop after this long"},
    {"stats", OPTION_TEXT, AT(stats), "FILE", .help = "append statistics as JSON Lines", LIVE},
    {"stats-interval", OPTION_DURATION, AT(stats_interval_ns), "TIME", "1s", "between two lines of statistics", .min = 50e6, .max = 3600e9, LIVE},
    {"name", OPTION_TEXT, AT(name), "TEXT", .help = "what status and metrics call this daemon", LIVE},
    {"data", OPTION_LIST, AT(data), "PORT", .help = "a channel both ways, joined to the peer's in the same place: udp-listen:ADDR:PORT, udp:HOST:PORT or serial:DEVICE:BAUD, then [,rate=256k][,age=500ms]; up to four", .check = data_spec_check},
    {"http", OPTION_TEXT, AT(http), "ADDR:PORT", .help = "serve a read-only status page and /metrics, and on a receiver /live.ts and /live.mp4", .check = endpoint_check},
    {"http-password-file", OPTION_TEXT, AT(http_password_file), "FILE", .help = "holds the password that the HTTP server asks for; without it, anyone who can reach the address may watch"},
    {"status-socket", OPTION_TEXT, AT(status_socket), "PATH", .help = "where to answer uepcast status; a place that it finds by itself if not given"},
    {"threads", OPTION_COUNT, AT(threads), "N", NULL, "threads for coding; one a core, up to 8, if not given", .min = 1, .max = SETTINGS_MAX_THREADS},
    {"simd", OPTION_CHOICE, AT(simd), "TIER", "auto", "force the Reed-Solomon kernels", .choices = rs_tier_names},
    {0},
};
/* clang-format on */

struct option_table settings_table(enum program program)
{
    return (struct option_table){
        rows, program,
        program == PROGRAM_SENDER
            ? "Usage: uepcast-sender --input SOURCE --to HOST:PORT --key-file FILE [OPTION...]\n"
              "Sends live video over a bad link, with the most parity on the bytes that matter "
              "most."
            : "Usage: uepcast-receiver --listen ADDR:PORT --key-file FILE [--output TARGET...]\n"
              "Receives video from uepcast-sender, and shows the best picture that it can repair."};
}

const struct codec *settings_codec(const struct settings *settings)
{
    return codec_named(
        codec_names[settings->codec == CODEC_SETTING_COPY ? CODEC_SETTING_H264 : settings->codec]);
}

static int check_allocator(const struct uep_policy *policy, const struct codec *codec,
                           struct error *error)
{
    const char *name = uep_allocator_names[policy->allocator];
    if (codec->traits->progressive && policy->allocator >= UEP_OSL)
        return error_set(error, -EINVAL,
                         "allocator %s protects groups of frames; give codec h264, h265 or copy",
                         name);
    if (codec->traits->progressive)
        return uep_policy_check(policy, error);
    if (policy->allocator != UEP_AUTO && policy->allocator < UEP_OSL)
        return error_set(
            error, -EINVAL,
            "allocator %s needs the layers of JPEG 2000; for %s use auto, osl, ldo or elp", name,
            codec->traits->title);
    if (policy->codes != UEP_CODES_LONG || policy->piece_bytes)
        return error_set(error, -EINVAL,
                         "an %s frame is one piece of long codes; drop codes and piece",
                         codec->traits->title);
    return 0;
}

int settings_check_coding(const struct settings *settings, struct error *error)
{
    const char *encoder = settings->encoder;
    if (settings->codec == CODEC_SETTING_COPY &&
        (*encoder ||
         (!input_is_camera(settings->input) && (settings->size.width || settings->fps > 0))))
        return error_set(error, -EINVAL,
                         "codec copy leaves the video as it is; drop %s, or use codec h264",
                         *encoder               ? "encoder"
                         : settings->size.width ? "size"
                                                : "fps");
    if ((settings->codec == CODEC_SETTING_COPY || !settings_codec(settings)->traits->predictive) &&
        (*settings->encoder_options || settings->key_interval_ns))
        return error_set(error, -EINVAL, "%s needs codec h264 or h265",
                         settings->key_interval_ns ? "key-interval" : "encoder-options");
    const struct codec *codec = settings_codec(settings);
    if (settings->codec != CODEC_SETTING_COPY &&
        codec->check_encoder(codec, encoder, settings->encoder_options, error) < 0)
        return -EINVAL;
    return check_allocator(&settings->policy, codec, error);
}

static int check_path(const struct path_spec *spec, unsigned index, enum program program,
                      struct error *error)
{
    const struct path_spec *own = &spec[index];
    if (program == PROGRAM_RECEIVER && own->kind != PATH_WIFI)
        return error_set(error, -EINVAL,
                         "path \"%s\": all of a sender's UDP paths come to --listen; only "
                         "wifi:IFACE is given here",
                         own->target);
    if (program == PROGRAM_RECEIVER && (own->backup || own->cap_bps > 0))
        return error_set(error, -EINVAL, "path \"%s\": bitrate and backup are the sender's to give",
                         own->target);
    for (unsigned i = 0; i < index; i++) {
        union address address;
        if (path_spec_same_way(&spec[i], own))
            return error_set(error, -EINVAL, "path \"%s\" is given twice%s", own->target,
                             own->kind == PATH_UDP ? "; tell the two apart with via=IFACE" : "");
        for (const struct path_spec *one = &spec[i]; one; one = one == own ? NULL : own)
            if (address_resolve(one->target, true, &address, NULL) == 0 &&
                address_is_multicast(&address))
                return error_set(error, -EINVAL,
                                 "%s is a multicast group, which must be the only path",
                                 one->target);
    }
    return 0;
}

int settings_paths(const struct settings *settings, enum program program,
                   struct path_spec spec[WIRE_MAX_PATHS], struct error *error)
{
    bool to = *settings->to, listens = program == PROGRAM_SENDER && *settings->listen;
    unsigned count = 0;
    if (to + listens + settings->path.count > WIRE_MAX_PATHS)
        return error_set(error, -EINVAL, "there are more than %d paths, with to and listen",
                         WIRE_MAX_PATHS);
    if (to && path_spec_parse(settings->to, &spec[count++], error) < 0)
        return -EINVAL;
    if (listens && path_spec_parse(settings->listen, &spec[count], error) == 0)
        spec[count++].kind = PATH_LISTEN;
    for (unsigned i = 0; i < settings->path.count; i++)
        if (path_spec_parse(settings->path.item[i], &spec[count++], error) < 0)
            return -EINVAL;
    for (unsigned i = 0; i < count; i++)
        if (check_path(spec, i, program, error) < 0)
            return -EINVAL;
    return (int)count;
}

int settings_check(const struct settings *settings, enum program program, struct error *error)
{
    if (!*settings->key_file)
        return error_set(error, -EINVAL,
                         "no key: make one with \"uepcast keygen > link.key\", copy it to both "
                         "hosts and give --key-file link.key");
    if (program == PROGRAM_SENDER && !*settings->input)
        return error_set(error, -EINVAL, "no input: give --input FILE, or try --input test");
    if (program == PROGRAM_SENDER && !*settings->to && !*settings->listen && !settings->path.count)
        return error_set(error, -EINVAL, "no receiver: give --to HOST:PORT, or --path or --listen");
    if (program == PROGRAM_RECEIVER && !*settings->listen && !*settings->from &&
        !settings->path.count)
        return error_set(
            error, -EINVAL,
            "no address: give --listen ADDR:PORT, such as 0.0.0.0:5004, or --from or --path");
    struct path_spec spec[WIRE_MAX_PATHS];
    if (settings_paths(settings, program, spec, error) < 0)
        return -EINVAL;

    if (settings->policy.codes == UEP_CODES_JPWL)
        return error_set(
            error, -EINVAL,
            "codes jpwl is for uepcast jpwl and uepcast sim --bare; give long or paper");
    if (settings->data.count > SIDE_DATA_CHANNELS)
        return error_set(error, -EINVAL, "there are more than %d data channels",
                         SIDE_DATA_CHANNELS);
    if (!strcmp(settings->audio, "input") && settings->input_fps > 0)
        return error_set(error, -EINVAL,
                         "input-fps replaces the timestamps that keep the input's sound in step; "
                         "drop one of the two");
    if (settings->recycle && !settings->segment_ns)
        return error_set(error, -EINVAL,
                         "recycle deletes whole segments; give segment too, such as 10min");

    struct rs_codec *probe;
    if (rs_codec_new(&probe, settings->simd) < 0)
        return error_set(error, -ENOTSUP,
                         "simd \"%s\" is not available on this processor; use auto",
                         rs_tier_names[settings->simd]);
    rs_codec_free(probe);
    return settings_check_coding(settings, error);
}

int settings_load(struct settings *settings, enum program program, int argc, char **argv,
                  struct error *error)
{
    struct option_table table = settings_table(program);
    memset(settings, 0, sizeof *settings);
    int status = options_parse_flags(&table, argc, argv, settings, NULL, error);
    if (status != 0)
        return status;

    char path[sizeof settings->config];
    memcpy(path, settings->config, sizeof path);
    memset(settings, 0, sizeof *settings);
    options_preset(&table, settings);
    if (*path && (status = options_parse_file(&table, path, settings, error)) < 0)
        return status;
    options_parse_flags(&table, argc, argv, settings, NULL, error);
    return settings_check(settings, program, error);
}

unsigned settings_threads(const struct settings *settings)
{
    cpu_set_t cores;
    if (settings->threads || sched_getaffinity(0, sizeof cores, &cores) < 0)
        return MAX(settings->threads, 1);
    return (unsigned)MIN(CPU_COUNT(&cores), AUTOMATIC_THREADS);
}
