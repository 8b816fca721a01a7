/* Sound keeps to our clock, whatever its source's does. */
#include "common/base/util.h"
#include "common/media/sound/encoder.h"
#include "common/media/sound/opus.h"
#include "tests/support/test.h"

#include <stdbool.h>

#define SOURCE_RATE 8000
#define CHUNK 800
#define CLICK_CHUNKS 300

/* The oracle is a decoder: it finds each click, and says when the packets put it. */
struct listener {
    AVCodecContext *decoder;
    int64_t expected_ns, next_ns, worst_ns;
    unsigned clicks, jumps;
};

static void listen_to(void *context, int64_t capture_ns, const uint8_t *bytes, size_t size)
{
    struct listener *listener = context;
    listener->jumps += listener->next_ns && capture_ns != listener->next_ns;
    listener->next_ns = capture_ns + OPUS_SAMPLES * NS_PER_S / OPUS_RATE;
    AVPacket *packet = av_packet_alloc();
    AVFrame *frame = av_frame_alloc();
    assert_int_equal(av_new_packet(packet, (int)size), 0);
    memcpy(packet->data, bytes, size);
    assert_true(avcodec_send_packet(listener->decoder, packet) >= 0);
    for (int i = 0;
         (i || avcodec_receive_frame(listener->decoder, frame) >= 0) && i < frame->nb_samples;
         i++) {
        if (listener->expected_ns && fabsf(((float *)frame->data[0])[i]) > 0.2F) {
            listener->worst_ns =
                MAX(listener->worst_ns,
                    llabs(capture_ns + i * NS_PER_S / OPUS_RATE - listener->expected_ns));
            listener->expected_ns = 0;
            listener->clicks++;
        }
    }
    av_packet_free(&packet);
    av_frame_free(&frame);
}

TEST(after_ten_minutes_of_a_clock_100_ppm_off_sound_is_in_step_without_a_gap)
{
    struct listener listener = {0};
    struct sound_encoder *encoder;
    AVCodecParameters *parameters = avcodec_parameters_alloc();
    assert_true(opus_describe(parameters) == 0 &&
                (listener.decoder = sound_open_decoder(parameters)));
    assert_int_equal(sound_encoder_new(&encoder, &(struct sound_hook){&listener, listen_to}, NULL),
                     0);
    int16_t samples[CHUNK];
    uint8_t *planes[] = {(uint8_t *)samples};
    AVFrame frame = {.extended_data = planes,
                     .nb_samples = CHUNK,
                     .format = AV_SAMPLE_FMT_S16,
                     .sample_rate = SOURCE_RATE,
                     .ch_layout = AV_CHANNEL_LAYOUT_MONO};
    for (int64_t chunk = 0; chunk < 6000; chunk++) {
        int64_t time_ns = NS_PER_S + chunk * (CHUNK * NS_PER_S / SOURCE_RATE) / 10000 * 10001;
        bool click = chunk % CLICK_CHUNKS == CLICK_CHUNKS - 2;
        for (int i = 0; i < CHUNK; i++)
            samples[i] = (int16_t)(click && i < 80 ? (i & 4 ? 25000 : -25000) : 0);
        listener.expected_ns = click ? time_ns : listener.expected_ns;
        assert_true(sound_encoder_add(encoder, &frame,
                                      time_ns + chunk * 7919 % 8 * NS_PER_MS - 4 * NS_PER_MS) >= 0);
    }
    assert_int_equal(listener.clicks, 6000 / CLICK_CHUNKS);
    assert_int_equal(listener.jumps, 0);
    assert_in_range(listener.worst_ns, 0, 5 * NS_PER_MS);
    sound_encoder_free(encoder);
    avcodec_free_context(&listener.decoder);
    avcodec_parameters_free(&parameters);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(after_ten_minutes_of_a_clock_100_ppm_off_sound_is_in_step_without_a_gap),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
