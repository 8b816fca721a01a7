/* An RTSP camera on loopback that answers from a script: what is asked of it, and when its frames
 * come out. */
#include "common/base/bytes.h"
#include "common/base/rng.h"
#include "common/media/ffmpeg_log.h"
#include "sender/input/port.h"
#include "sender/input/rtsp_auth.h"
#include "tests/support/test.h"

#include <arpa/inet.h>
#include <pthread.h>
#include <unistd.h>

#define OK "RTSP/1.0 200 OK\r\n"
#define DESCRIPTION                                                                                \
    "v=0\r\na=control:*\r\nm=audio 0 RTP/AVP 0\r\na=control:sound\r\n"                             \
    "m=video 0 RTP/AVP 96\r\na=rtpmap:96 H264/90000\r\na=control:track1\r\n"
#define VIDEO_CHANNEL 4

enum { SLICE = 0x61, KEY_SLICE = 0x65, SEQUENCE_SET = 0x67, PICTURE_SET = 0x68 };

struct camera {
    int listener;
    char url[64];
    pthread_t thread;
    uint8_t script[4096];
    size_t size;
    bool hangs_up; /* at the end of its script */
    uint16_t sequence;
    char requests[8192];
};

/* Sends the whole script a byte at a time, and keeps what the client says until it leaves. */
static void *serve(void *context)
{
    struct camera *camera = context;
    int fd = accept(camera->listener, NULL, NULL);
    for (size_t i = 0; i < camera->size; i++)
        send(fd, camera->script + i, 1, MSG_NOSIGNAL);
    if (camera->hangs_up)
        shutdown(fd, SHUT_WR);
    recv(fd, camera->requests, sizeof camera->requests - 1, MSG_WAITALL);
    close(fd);
    return NULL;
}

static void add_bytes(struct camera *camera, const void *bytes, size_t size)
{
    memcpy(camera->script + camera->size, bytes, size);
    camera->size += size;
}

static void add_nal(struct camera *camera, uint8_t header, uint8_t first, unsigned frame,
                    bool marked)
{
    uint8_t packet[] = {'$',           VIDEO_CHANNEL, 0,    18,   0x80, (uint8_t)(marked << 7 | 96),
                        [16] = header, first,         0xff, 0xff, 0xff, 0xff};
    store_be(packet + 6, camera->sequence++, 2);
    store_be(packet + 8, UINT64_C(3000) * (frame + 1), 4);
    add_bytes(camera, packet, sizeof packet);
}

/* The camera asks for a login, and then sends three frames with an answer between them. */
static void write_script(struct camera *camera)
{
    *camera = (struct camera){0};
    camera->size = (size_t)snprintf(
        (char *)camera->script, sizeof camera->script,
        OK "\r\nRTSP/1.0 401 Unauthorized\r\nWWW-Authenticate: Basic realm=\"cam\"\r\n\r\n" OK
           "content-base: rtsp://camera/live/\r\nContent-Length: %zu\r\n\r\n" DESCRIPTION OK
           "Session: 42;timeout=60\r\nTransport: RTP/AVP/TCP;interleaved=%d-%d\r\n\r\n" OK "\r\n",
        strlen(DESCRIPTION), VIDEO_CHANNEL, VIDEO_CHANNEL + 1);
    add_nal(camera, SEQUENCE_SET, 66, 0, false);
    add_nal(camera, PICTURE_SET, 0xff, 0, false);
    for (unsigned frame = 0; frame < 3; frame++) {
        add_nal(camera, frame ? SLICE : KEY_SLICE, 0xc0, frame, true);
        add_bytes(camera, OK "\r\n", strlen(OK "\r\n"));
    }
}

static void start(struct camera *camera)
{
    struct sockaddr_in at = {AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    camera->listener = socket(AF_INET, SOCK_STREAM, 0);
    assert_int_equal(bind(camera->listener, (struct sockaddr *)&at, sizeof at), 0);
    assert_int_equal(listen(camera->listener, 1), 0);
    getsockname(camera->listener, (struct sockaddr *)&at, &(socklen_t){sizeof at});
    snprintf(camera->url, sizeof camera->url, "rtsp://admin:p%%40ss@127.0.0.1:%u/live",
             ntohs(at.sin_port));
    media_init();
    assert_int_equal(pthread_create(&camera->thread, NULL, serve, camera), 0);
}

static void finish(struct camera *camera)
{
    pthread_join(camera->thread, NULL);
    close(camera->listener);
}

/* The camera stays silent after its third frame, so only the marker can end that one. */
TEST(a_frame_from_an_rtsp_camera_comes_out_at_its_marker)
{
    static struct camera camera;
    static struct port port;
    struct error error;
    int64_t arrival_ns;
    write_script(&camera);
    start(&camera);
    AVPacket *packet = av_packet_alloc();
    assert_int_equal(port_open(&port, &(struct input_options){.name = camera.url}, &error), 0);
    for (unsigned frame = 0; frame < 3; frame++) {
        assert_int_equal(port_read(&port, packet, &arrival_ns, &error), 0);
        assert_int_equal(packet->pts, 3000 * frame);
        av_packet_unref(packet);
    }
    av_packet_free(&packet);
    port_close(&port);
    finish(&camera);
    assert_non_null(strstr(camera.requests, "Authorization: Basic YWRtaW46cEBzcw==\r\n"));
    assert_non_null(strstr(camera.requests, "SETUP rtsp://camera/live/track1 RTSP/1.0\r\n"));
    assert_non_null(strstr(camera.requests, "PLAY rtsp://camera/live/ RTSP/1.0\r\n"));
    assert_non_null(strstr(strstr(camera.requests, "TEARDOWN"), "Session: 42\r\n"));
    assert_null(strstr(camera.requests, "p%40ss"));
}

TEST(a_damaged_or_cut_conversation_ends_in_an_error)
{
    static struct camera camera;
    struct rng rng = {1};
    unsigned opened = 0;
    for (unsigned i = 0; i < 300; i++) {
        write_script(&camera);
        camera.hangs_up = true;
        camera.script[rng_next(&rng) % camera.size] = (uint8_t)rng_next(&rng);
        camera.size -= i % 2 ? rng_next(&rng) % camera.size : 0;
        start(&camera);
        struct rtsp_client *client;
        uint8_t packet[64];
        int status = rtsp_client_open(&client, camera.url, NULL), packets = 0;
        assert_true((status == 0) == (client != NULL));
        opened += status == 0;
        while (status >= 0 && (status = rtsp_client_read(client, packet, sizeof packet)) >= 0)
            assert_between(++packets, 1, 5);
        rtsp_client_close(&client);
        finish(&camera);
    }
    assert_between(opened, 30, 270);
}

/* The response is from Python's hashlib, by the formula of RFC 2617. */
TEST(digest_is_preferred_and_an_unknown_algorithm_is_passed_over)
{
    struct rtsp_auth auth = {0};
    AVBPrint request;
    av_bprint_init(&request, 0, AV_BPRINT_SIZE_AUTOMATIC);
    rtsp_auth_set_login(&auth, "admin:p%40ss");
    rtsp_auth_challenge(&auth, "Digest realm=\"cam\", nonce=\"abc,1\", stale=FALSE");
    rtsp_auth_challenge(&auth, "Digest realm=\"cam\", nonce=\"other\", algorithm=SHA-256");
    rtsp_auth_challenge(&auth, "Basic realm=\"cam\"");
    rtsp_auth_write(&auth, "DESCRIBE", "rtsp://camera/live", &request);
    assert_non_null(strstr(request.str, "response=\"6366ee608cd25e01f9805b3a6d4f4c07\""));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_frame_from_an_rtsp_camera_comes_out_at_its_marker),
        cmocka_unit_test(a_damaged_or_cut_conversation_ends_in_an_error),
        cmocka_unit_test(digest_is_preferred_and_an_unknown_algorithm_is_passed_over),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
