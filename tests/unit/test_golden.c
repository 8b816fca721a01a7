/* Captures of wire format 1, which every release must read. tests/golden/README.md describes them.
 */
#include "common/base/util.h"
#include "common/codec/h26x/decoder.h"
#include "common/codec/h26x/h264.h"
#include "common/codec/jpeg2000/decoder.h"
#include "common/daemon/key.h"
#include "common/media/ffmpeg_log.h"
#include "common/media/input/demux.h"
#include "common/media/quality.h"
#include "common/media/source.h"
#include "receiver/core/core.h"
#include "tests/support/test.h"

#include <stdio.h>

#define FOLDER "tests/golden/"
#define RECEIVER_PORT 5004

struct captured {
    int64_t time_ns;
    bool forward;
    size_t size;
    uint8_t bytes[PACKET_MAX_BYTES];
};

static FILE *open_capture(const char *path, uint8_t key[WIRE_KEY_BYTES])
{
    FILE *file = fopen(path, "rb");
    assert_non_null(file);
    assert_int_equal(fseek(file, 24, SEEK_SET), 0);
    assert_int_equal(wire_init(), 0);
    assert_int_equal(key_read(FOLDER "link.key", key, NULL), 0);
    return file;
}

static bool next_packet(FILE *file, struct captured *packet)
{
    uint8_t head[16 + 28];
    if (fread(head, sizeof head, 1, file) != 1)
        return false;
    packet->time_ns = (int64_t)load_be(head, 4) * NS_PER_S + (int64_t)load_be(head + 4, 4);
    packet->forward = load_be(head + 38, 2) == RECEIVER_PORT;
    packet->size = MIN(load_be(head + 8, 4) - 28, sizeof packet->bytes);
    return fread(packet->bytes, packet->size, 1, file) == 1;
}

struct viewer {
    struct source *source;
    struct decoder *decoder;
    unsigned pictures;
};

/* Each picture must be that of the source with its number. */
static void view(struct viewer *viewer, struct received_frame *frame)
{
    struct picture *sent, *shown = NULL;
    int64_t place;
    assert_int_equal(frame->number, viewer->pictures++);
    assert_non_null(frame->coded.bytes);
    assert_int_equal(source_read_next(viewer->source, &sent, NULL), 0);
    assert_true(video_format_equal(&frame->coded.format, &sent->format));
    if (frame->coded.codec == &codec_h264 &&
        viewer->decoder->feed(viewer->decoder, frame->coded.bytes, frame->coded.size, 0) == 0)
        shown = viewer->decoder->take(viewer->decoder, &place);
    else if ((shown = picture_new(&frame->coded.format)))
        assert_int_equal(j2k_decode(frame->coded.bytes, frame->coded.size, shown), 0);
    assert_non_null(shown);
    assert_between(psnr_db(picture_mse(sent, shown, 0)), 35, 100);
    picture_unref(sent);
    picture_unref(shown);
    coded_frame_clear(&frame->coded);
}

/* `damage` spoils packets on their way; it may drop one by returning false. */
static void play(const char *path, bool (*damage)(struct captured *packet, unsigned index))
{
    struct receiver_config config = {0};
    FILE *file = open_capture(path, config.key);
    struct receiver *receiver;
    struct viewer viewer = {0};
    struct received_frame frame;
    media_init();
    assert_int_equal(receiver_new(&receiver, &config), 0);
    assert_int_equal(source_open(&viewer.source,
                                 &(struct input_options){.name = FOLDER "source.y4m"}, NULL, NULL),
                     0);
    viewer.decoder = h26x_decoder_new(&codec_h264, source_format(viewer.source), 1);
    struct captured packet = {0};
    for (unsigned index = 0; next_packet(file, &packet); index++) {
        while (receiver_frame(receiver, packet.time_ns, &frame))
            view(&viewer, &frame);
        if (packet.forward && damage(&packet, index))
            receiver_input(receiver, packet.time_ns, packet.bytes, packet.size);
    }
    while (receiver_frame(receiver, packet.time_ns + NS_PER_S, &frame))
        view(&viewer, &frame);
    assert_int_equal(viewer.pictures, 10);
    CODING_FREE(viewer.decoder);
    source_close(viewer.source);
    receiver_free(receiver);
    fclose(file);
}

static bool lose_some(struct captured *packet, unsigned index)
{
    (void)packet;
    return index % 16 != 15;
}

static bool spoil_each(struct captured *packet, unsigned index)
{
    packet->bytes[index % 24] ^= 0x5a;
    packet->bytes[packet->size / 2] ^= 0xa5;
    return true;
}

TEST(jpeg2000_is_repaired_and_shown)
{
    play(FOLDER "jpeg2000.pcap", lose_some);
}

TEST(h264_is_repaired_and_shown)
{
    play(FOLDER "h264.pcap", lose_some);
}

TEST(guards_armour_and_the_papers_codes_are_repaired_and_shown)
{
    play(FOLDER "salvage.pcap", spoil_each);
}

TEST(reports_are_read_and_the_challenge_is_answered)
{
    uint8_t key[WIRE_KEY_BYTES];
    FILE *file = open_capture(FOLDER "feedback.pcap", key);
    struct session_keys keys;
    struct stream_header header;
    struct report report = {0};
    srtp_t srtp = NULL;
    uint64_t receiver = 0, echoed = 0, acks = 0, keys_wanted = 0;
    for (struct captured packet; next_packet(file, &packet);) {
        if (packet.forward) {
            if (stream_header_read(packet.bytes, packet.size, key, &keys, &(struct packet_head){0},
                                   &header) == 0 &&
                header.echoes)
                echoed = header.echo[0];
            continue;
        }
        assert_int_equal(report_verify(packet.bytes, packet.size, &keys, &receiver), 0);
        srtp = srtp ? srtp : report_context_new(&keys, receiver);
        assert_int_equal(report_read(packet.bytes, packet.size, srtp, &report), 0);
        acks += report.acks;
        keys_wanted += report.wants_key;
    }
    assert_true(echoed == receiver && acks && keys_wanted);
    assert_between(report.channel.loss, 0.1, 0.5);
    assert_between(report.arrival_bps, 22200, 22400);
    srtp_dealloc(srtp);
    fclose(file);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(jpeg2000_is_repaired_and_shown),
        cmocka_unit_test(h264_is_repaired_and_shown),
        cmocka_unit_test(guards_armour_and_the_papers_codes_are_repaired_and_shown),
        cmocka_unit_test(reports_are_read_and_the_challenge_is_answered),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
