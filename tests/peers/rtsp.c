/* Usage: rtsp PORT USER PASSWORD PIPELINE
 * A real RTSP server on loopback, which serves a GStreamer pipeline as /live. */
#include <gst/rtsp-server/rtsp-server.h>
#include <stdlib.h>

int main(int argc, char **argv)
{
    if (argc != 5)
        return EXIT_FAILURE;
    gst_init(NULL, NULL);
    GstRTSPMediaFactory *factory = gst_rtsp_media_factory_new();
    gst_rtsp_media_factory_set_launch(factory, argv[4]);
    gst_rtsp_media_factory_add_role(factory, "viewer", GST_RTSP_PERM_MEDIA_FACTORY_ACCESS,
                                    G_TYPE_BOOLEAN, TRUE, GST_RTSP_PERM_MEDIA_FACTORY_CONSTRUCT,
                                    G_TYPE_BOOLEAN, TRUE, NULL);
    GstRTSPAuth *auth = gst_rtsp_auth_new();
    gst_rtsp_auth_add_basic(
        auth, gst_rtsp_auth_make_basic(argv[2], argv[3]),
        gst_rtsp_token_new(GST_RTSP_TOKEN_MEDIA_FACTORY_ROLE, G_TYPE_STRING, "viewer", NULL));
    GstRTSPServer *server = gst_rtsp_server_new();
    gst_rtsp_server_set_address(server, "127.0.0.1");
    gst_rtsp_server_set_service(server, argv[1]);
    gst_rtsp_server_set_auth(server, auth);
    gst_rtsp_mount_points_add_factory(gst_rtsp_server_get_mount_points(server), "/live", factory);
    if (!gst_rtsp_server_attach(server, NULL))
        return EXIT_FAILURE;
    g_main_loop_run(g_main_loop_new(NULL, FALSE));
}
