#!/bin/bash
# Sources of every shape, and cameras that come and go.
# shellcheck source=tests/e2e/lib.sh
. "$(dirname "$0")/../e2e/lib.sh"

# colours FILE: its first picture as a player shows it, in a few RGB values.
colours() {
    ffmpeg -nostdin -v error -i "$1" -frames:v 1 -vf scale=flags=accurate_rnd+full_chroma_int,format=rgb24,scale=4:2:flags=area \
        -f rawvideo - | od -An -v -tu1 -w1
}

# carry FILE EXPECTED: through both daemons; the recordings must show its colours, and have the
# EXPECTED width, height, aspect, pixel format, range, matrix and frame rate.
carry() {
    local name=${1%.*}.out expected=$2 output found
    listen "$name" --output "$name.mkv" --output "$name.mj2" --output "$name.y4m"
    send_whole "$name" "$port" --input "$1" --bitrate 1M
    for output in "$name".{mkv,mj2}; do
        found=$(probe "$output" width,height,sample_aspect_ratio,pix_fmt,color_range,color_space,r_frame_rate)
        # shellcheck disable=SC2053 # a pattern
        [[ $found == $expected ]] || fail "$output is $found, not $expected"
        paste <(colours "$1") <(colours "$output") | awk '($1 - $2) ^ 2 > 25 { bad = 1 } END { exit NR != 24 || bad }' ||
            fail "$output has other colours"
        # MJ2 states no rate. FFmpeg guesses one from the frames' times, and guesses wrongly if a stall has left gaps.
        [ "$(last "$name.receiver.json" frames_missing)" = 0 ] || expected="${2%,*},*"
    done
    paste <(packet_times "$name.mkv") <(packet_times "$name.mj2") |
        awk 'NF != 2 || ($1 - $2) ^ 2 > 0.002 ^ 2 { bad = 1 } END { exit bad || !NR }' || fail "$name.mj2 has other times"
    [ "$(probe "$name.y4m" width,height,pix_fmt,r_frame_rate)" = "$(cut -d, -f1,2,4,7 <<<"$2")" ]
}

make_source() { ffmpeg -nostdin -v error -f lavfi -i "testsrc=size=$2:rate=$3" -frames:v 6 "${@:4}" "$1"; }

test_geometry_and_colours_reach_the_outputs() {
    use_fast_build
    uepcast keygen >link.key
    make_source odd.y4m 33x17 25 -pix_fmt yuv420p
    make_source grey.mkv 32x32 30 -pix_fmt gray -c:v ffv1
    make_source deep.mkv 64x32 30000/1001 -vf scale=out_color_matrix=bt709,setsar=4/3 -pix_fmt yuv422p10 -colorspace bt709 -c:v ffv1
    make_source rgb.mkv 32x32 25 -pix_fmt bgr0 -c:v ffv1
    make_source camera.avi 64x48 15 -pix_fmt yuvj422p -c:v mjpeg -q:v 2
    make_source fields.ts 64x48 25 -c:v mpeg2video -flags +ilme+ildct -top 1 -q:v 2
    make_source uneven.mkv 32x32 25 -vf 'select=n-2' -fps_mode passthrough -pix_fmt yuv444p -c:v ffv1
    { echo 'YUV4MPEG2 W33 H17 XVENDOR=1' && tail -n +2 odd.y4m; } >bare.y4m
    local spec pids=()
    for spec in 'odd.y4m 33,17,1:1,yuv420p,tv,*,25/1' 'grey.mkv 32,32,1:1,gray,pc,*,30/1' \
        'deep.mkv 64,32,4:3,yuv422p10le,tv,bt709,30000/1001' 'rgb.mkv 32,32,1:1,yuv444p,tv,smpte170m,25/1' \
        'camera.avi 64,48,1:1,yuv422p,pc,bt470bg,15/1' 'fields.ts 64,48,1:1,yuv420p,tv,*,25/1' \
        'uneven.mkv 32,32,1:1,yuv444p,tv,*,25/1' 'bare.y4m 33,17,*,yuv420p,*,*,25/1'; do
        (trap stop_all EXIT && started=() && carry "${spec% *}" "${spec#* }") &
        pids+=("$!")
    done
    for pid in "${pids[@]}"; do wait "$pid"; done
    # The source's third place is empty, and the Y4M fills it. Frames that a stall has skipped may add repeats at its end.
    packet_times uneven.out.mkv | awk -v pictures="$(probe uneven.out.y4m nb_read_frames)" '
        { places = int($1 * 25 + 1.5) }
        END { exit (NR > 2 && places <= NR) || pictures < places || pictures > places + 6 - NR }'
    # The route to GStreamer that the manual gives, for full range and grey.
    for spec in camera.avi grey.mkv; do
        ffmpeg -nostdin -v error -i ${spec%.*}.out.y4m -vf scale=out_range=tv -pix_fmt yuv444p -f yuv4mpegpipe - |
            gst-launch-1.0 -q fdsrc ! y4mdec ! videoconvert ! video/x-raw,format=RGB ! pngenc snapshot=true ! filesink location=shown.png
        paste <(colours $spec) <(colours shown.png) | awk '($1 - $2) ^ 2 > 49 { bad = 1 } END { exit NR != 24 || bad }'
    done
}

start_camera() {
    start camera.log "$BUILD/rtsp-camera" "$camera_port" admin s3cret \
        "videotestsrc is-live=true ! video/x-raw,format=I420,width=$1,height=$2,framerate=25/1 ! jpegenc ! rtpjpegpay name=pay0"
    camera=$pid
}

test_an_rtsp_camera_may_be_absent_change_size_and_stall() {
    camera_port=$(free_port)
    listen run --output out.y4m
    start_sender run "$port" --input "rtsp://admin:s3cret@127.0.0.1:$camera_port/live" --bitrate 500k
    wait_for 10 grep -q 'trying again' run.sender.log
    await run.sender.json '.state == "no_input"'
    start_camera 96 64
    flows run
    kill -KILL "$camera"
    wait "$camera" || :
    start_camera 160 120
    wait_for 10 grep -q 'the input is back' run.sender.log
    sleep 1
    flows run
    # A stalled camera keeps its connection open, so only silence tells.
    kill -STOP "$camera"
    await run.sender.json '.state == "no_input"'
    wait_for 10 sh -c "ss -Htn dport = :$camera_port | grep -q FIN-WAIT"
    kill -CONT "$camera"
    flows run
    expect_json run.receiver.json 'last | .sessions == 1 and .width == 96'
    uepcast status ./uepcast/sender-*.sock | tee status.txt | grep -q 'rtsp://\*\*\*@127'
    stop "$sender"
    [[ $(cat run.sender.{log,json} status.txt) != *s3cret* ]]
}

test_a_camera_that_is_not_plugged_in_is_waited_for() {
    uepcast keygen >link.key
    start_sender run "$(free_port)" --input /dev/v4l/by-id/uepcast-absent --camera-format mjpeg
    wait_for 10 grep -q 'uepcast-absent.*No such file.*trying again' run.sender.log
    stop "$sender"
}

run_tests
