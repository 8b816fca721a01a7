#!/bin/bash
# H.265, copied and encoded, through the real daemons.
# shellcheck source=tests/e2e/lib.sh
. "$(dirname "$0")/../e2e/lib.sh"

# make_h265 FILE FRAMES PIXELS PARAMETERS: open groups of ten frames, with B-frames in a temporal layer.
make_h265() {
    ffmpeg -nostdin -v error -i "$FOOTAGE" -an -frames:v "$2" -vf scale=160:96 -pix_fmt "$3" -c:v libx265 -preset ultrafast \
        -x265-params "log-level=none:keyint=10:min-keyint=10:scenecut=0:bframes=3:temporal-layers=1:open-gop=1${4:+:$4}" "$1"
}

copy_through_loss() {
    local name=x${1//[.\/]/-} output
    listen "$name" --output "$name".y4m --output "$name".mkv --output "$name".h265 --output "$name".mp4 --output "$name".ts
    start_link "$name" "$port" --channel loss=0.1,delay=5ms
    # After a stall the sender has no recent report, and protects the frames against the loss that it is told to assume.
    send_whole "$name" "$link_port" --input "$1" --codec copy --assume loss=0.3 <a.265
    expect_json "$name.receiver.json" 'last | .codec == "h265" and .packets_lost > 0 and .frames_transcoded == 0'
    for output in "$name".{mkv,h265,mp4,ts}; do digests "$output" | cmp - expected.txt; done
    digests "$name.y4m" | uniq | cmp - expected.txt
    for output in "$name".{mkv,mp4,ts}; do same_steps a.mp4 "$output"; done
}

test_a_copy_of_open_groups_in_ten_bits_is_exact_through_loss() {
    make_h265 a.mp4 40 yuv420p10le
    digests a.mp4 >expected.txt
    for file in a.265 a.ts; do ffmpeg -nostdin -v error -i a.mp4 -c copy $file; done
    uepcast keygen >link.key
    local file pids=()
    for file in a.mp4 a.ts /dev/stdin; do
        (trap stop_all EXIT && started=() && copy_through_loss $file) &
        pids+=("$!")
    done
    for pid in "${pids[@]}"; do wait "$pid"; done
}

# has_only_true_pictures FILE LEAST
has_only_true_pictures() {
    digests "$1" >got.txt
    [ "$(wc -l <got.txt)" -ge "$2" ] && ! grep -vxFf <(digests a.mp4) got.txt
}

test_a_late_receiver_and_an_outage_show_no_frame_that_lacks_its_references() {
    make_h265 a.mp4 40 yuv420p
    ffmpeg -nostdin -v error -i a.mp4 -c copy a.265
    port=$(free_port)
    uepcast keygen >link.key
    start_link run "$port" --channel delay=5ms
    start_sender run "$link_port" --input a.265 --loop --codec copy --latency 200ms
    await run.sender.json '.key_frames > 1'
    start_receiver run "$port" --stats-interval 100ms --output out.y4m
    flows run
    stop "$link"
    await run.receiver.json '.state == "silent"'
    start again.log uepcast link --listen "127.0.0.1:$link_port" --to "127.0.0.1:$port" --channel delay=5ms
    await run.receiver.json ".frames_missing > 8 and .frames_shown > $(last run.receiver.json frames_shown) + 35"
    stop "$receiver"
    has_only_true_pictures out.y4m 45
}

shows_picture() { digests "$1" | grep -xF "$2"; }

# The clip comes in one burst that is longer than the latency, so the sender skips to a key frame of an open group.
test_a_skipped_backlog_shows_no_frame_that_lacks_its_references() {
    make_h265 a.mp4 118 yuv420p repeat-headers=1
    local rtp
    rtp=$(free_port)
    listen run --output out.h265 --output out.mkv
    start_sender run "$port" --input "rtp://127.0.0.1:$rtp" --codec copy --latency 4s
    wait_for 20 port_is_bound "$rtp"
    kill -STOP "$sender"
    ffmpeg -nostdin -v error -i a.mp4 -c copy -bsf:v hevc_mp4toannexb -f rtp "rtp://127.0.0.1:$rtp" >/dev/null
    kill -CONT "$sender"
    wait_for 20 shows_picture out.h265 "$(digests a.mp4 | sed -n 114p)"
    stop "$sender"
    stop "$receiver"
    expect_json run.sender.json 'last | .frames_captured < 100'
    has_only_true_pictures out.h265 4
    has_only_true_pictures out.mkv 4
}

test_rtsp_and_rtp_come_in_and_rtp_goes_out() {
    make_h265 a.mp4 200 yuv420p bframes=0:open-gop=0:temporal-layers=0:qp=10
    # At a shorter latency a stall would lose the frames that are under way, and the pictures after them would be concealed.
    local camera rtp first lossless=(--codec copy --latency "$LONG_LATENCY" --assume loss=0.3)
    camera=$(free_port) rtp=$(free_port)
    start camera.log "$BUILD/rtsp-camera" "$camera" admin s3cret 'filesrc location=a.mp4 ! qtdemux ! h265parse ! rtph265pay name=pay0'
    wait_for 10 port_is_bound "$camera"
    listen first --output first.h265 --output "rtp://127.0.0.1:$rtp?sdp=a.sdp"
    first=$receiver
    start_link first "$port" --channel loss=0.1,delay=5ms
    start_sender first "$link_port" --input "rtsp://admin:s3cret@127.0.0.1:$camera/live" "${lossless[@]}"
    listen second --output second.h265
    start_link second "$port" --channel loss=0.1,delay=5ms
    start_sender second "$link_port" --input "rtp://127.0.0.1:$rtp" "${lossless[@]}"
    await second.receiver.json '.outputs[0].frames > 25 and .codec == "h265"'
    stop "$receiver"
    stop "$sender"
    timeout 20 ffmpeg -nostdin -v fatal -protocol_whitelist file,rtp,udp -localaddr 127.0.0.1 -analyzeduration 1 \
        -i a.sdp -frames:v 25 -c copy played.265
    await first.receiver.json '.outputs[0].frames > 80'
    stop "$first"
    # A live camera's backlog may be skipped, at the start or after a stall. Elsewhere no frame is missing.
    awk 'NR == FNR { place[$1] = FNR; next }
        { run = place[$1] == before + 1 ? run + 1 : 1; before = place[$1]; found += run == 25 }
        END { exit !found }' <(digests a.mp4) <(digests first.h265)
    has_only_true_pictures first.h265 25
    has_only_true_pictures second.h265 25
    has_only_true_pictures played.265 25
}

run_tests
