/* Carries JPEG 2000 frames through a transport's UDP gateways, and scores what comes out.
 * Usage: peer VIDEO RATE SECONDS SEND_PORT RECEIVE_PORT DEADLINE_MS
 * Encodes VIDEO and prints "ready"; sends it and prints "sent"; scores. It waits for a line on
 * standard input between these steps, so that several can share a machine. Frames have twelve
 * layers and are shown up to their first gap; a part later than DEADLINE_MS after the end of its
 * frame's period is a gap. Prints the PSNR as `uepcast compare` defines it. */
#include "common/base/units.h"
#include "common/base/util.h"
#include "common/daemon/udp.h"
#include "common/j2k/decoder.h"
#include "common/j2k/encoder.h"
#include "common/media/quality.h"
#include "common/media/source.h"

#include <math.h>
#include <poll.h>

#define LAYERS 12
#define PACKET_BYTES 1316 /* what both transports expect of a live stream */
#define INDEX_BYTES 4
#define PART_BYTES (PACKET_BYTES - INDEX_BYTES)
#define MAX_CLIP_FRAMES 900
#define SKIP_NS (2 * NS_PER_S)

struct peer {
    struct video_format format;
    struct j2k_encoder *encoder;
    struct picture *picture[MAX_CLIP_FRAMES];
    uint8_t *coded[MAX_CLIP_FRAMES];
    unsigned clip_frames, frames, parts; /* parts of a frame */
    uint32_t layer_end[LAYERS + 1];
    bool *arrived;
    struct udp udp;
    union address to;
};

static void pieces_of(const struct peer *peer, unsigned frame, struct j2k_piece pieces[LAYERS])
{
    for (unsigned i = 0; i < LAYERS; i++)
        pieces[i] = (struct j2k_piece){peer->coded[frame] + peer->layer_end[i],
                                       peer->layer_end[i + 1] - peer->layer_end[i]};
}

static int encode_clip(struct peer *peer, const char *path, double bps, double seconds,
                       struct error *error)
{
    struct source *source;
    if (source_open(&source, &(struct input_options){.name = path}, NULL, error) < 0)
        return -1;
    peer->format = *source_format(source);
    double fps = (double)peer->format.fps_num / peer->format.fps_den;
    peer->frames = (unsigned)(seconds * fps);
    peer->parts = (unsigned)MAX(bps / 8 / fps / PACKET_BYTES, 2);
    for (unsigned i = 1; i <= LAYERS; i++)
        peer->layer_end[i] = (uint32_t)(peer->parts * PART_BYTES / pow(1.35, LAYERS - i));
    int status = j2k_encoder_new(&peer->encoder, J2K_ENGINE_BUILTIN, &peer->format, 1, error);
    for (unsigned n = 0; status == 0 && n < MAX_CLIP_FRAMES &&
                         source_read_next(source, &peer->picture[n], error) == 0;
         n++) {
        struct j2k_piece pieces[LAYERS];
        struct curve curve;
        peer->coded[n] = malloc(peer->layer_end[LAYERS]);
        status = peer->coded[n] ? j2k_encoder_code(peer->encoder, peer->picture[n],
                                                   peer->layer_end[LAYERS], &curve)
                                : -1;
        if (status == 0) {
            pieces_of(peer, peer->clip_frames++, pieces);
            j2k_encoder_fill(peer->encoder, pieces, LAYERS, NULL);
        }
    }
    source_close(source);
    peer->arrived = calloc((size_t)peer->frames * peer->parts + 1, sizeof *peer->arrived);
    return peer->arrived && peer->clip_frames ? status : -1;
}

static void exchange(struct peer *peer, int64_t deadline_ns)
{
    int64_t start_ns = monotonic_ns(),
            end_ns = video_duration_ns(&peer->format, peer->frames) + deadline_ns;
    uint32_t total = peer->frames * peer->parts, sent = 0;
    for (int64_t now_ns; (now_ns = monotonic_ns() - start_ns) < end_ns;) {
        for (; sent < total && video_duration_ns(&peer->format, sent) / peer->parts <= now_ns;
             sent++) {
            struct datagram *out = udp_next(&peer->udp);
            store_be(out->bytes, sent, INDEX_BYTES);
            memcpy(out->bytes + INDEX_BYTES,
                   peer->coded[sent / peer->parts % peer->clip_frames] +
                       sent % peer->parts * PART_BYTES,
                   PART_BYTES);
            out->size = PACKET_BYTES;
            out->peer = peer->to;
            udp_queue(&peer->udp);
        }
        udp_flush(&peer->udp);
        poll(&(struct pollfd){peer->udp.fd, POLLIN, 0}, 1, 1);
        unsigned count = udp_receive(&peer->udp);
        for (const struct datagram *in = peer->udp.in; in < peer->udp.in + count; in++) {
            uint64_t index = load_be(in->bytes, INDEX_BYTES);
            if (in->size == PACKET_BYTES && index < total &&
                in->arrival_ns - start_ns <=
                    video_duration_ns(&peer->format, (int64_t)(index / peer->parts) + 1) +
                        deadline_ns)
                peer->arrived[index] = true;
        }
    }
}

static double score(const struct peer *peer, struct picture *screen)
{
    double sum = 0, count = 0;
    bool lit = false;
    for (unsigned frame = 0; frame < peer->frames; frame++) {
        unsigned parts = 0, layers = 0, n = frame % peer->clip_frames;
        while (parts < peer->parts && peer->arrived[frame * peer->parts + parts])
            parts++;
        while (layers < LAYERS && peer->layer_end[layers + 1] <= parts * PART_BYTES)
            layers++;
        struct j2k_piece pieces[LAYERS];
        uint8_t *bytes;
        size_t size;
        pieces_of(peer, n, pieces);
        if (j2k_rebuild(j2k_encoder_header(peer->encoder), pieces, layers, &bytes, &size) == 0) {
            lit |= j2k_decode(bytes, size, screen) == 0;
            free(bytes);
        }
        if (video_duration_ns(&peer->format, frame) >= SKIP_NS) {
            sum += picture_mse(peer->picture[n], lit ? screen : NULL, 0);
            count++;
        }
    }
    return psnr_db(sum / count);
}

int main(int argc, char **argv)
{
    static struct peer peer;
    struct error error = {"usage: peer VIDEO RATE SECONDS SEND_PORT RECEIVE_PORT DEADLINE_MS"};
    union address local;
    char to[32], from[32];
    double bps;
    media_init();
    snprintf(to, sizeof to, "127.0.0.1:%s", argc == 7 ? argv[4] : "");
    snprintf(from, sizeof from, "127.0.0.1:%s", argc == 7 ? argv[5] : "");
    if (argc != 7 || units_parse_rate(argv[2], &bps, &error) < 0 ||
        address_resolve(to, true, &peer.to, &error) < 0 ||
        address_resolve(from, true, &local, &error) < 0 ||
        udp_listen(&peer.udp, &local, "", &error) < 0 ||
        encode_clip(&peer, argv[1], bps, strtod(argv[3], NULL), &error) < 0) {
        fprintf(stderr, "%s\n", error.text);
        return EXIT_FAILURE;
    }
    puts("ready");
    fflush(stdout);
    getchar();
    exchange(&peer, strtol(argv[6], NULL, 10) * NS_PER_MS);
    puts("sent");
    fflush(stdout);
    getchar();
    struct picture *screen = picture_new(&peer.format);
    if (screen)
        printf("%.2f\n", score(&peer, screen));
    picture_unref(screen);
    return screen ? EXIT_SUCCESS : EXIT_FAILURE;
}
