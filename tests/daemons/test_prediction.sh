#!/bin/bash
# Predicted JPEG 2000 through the real daemons: the picture, the recordings, and a slow receiver.
# shellcheck source=tests/e2e/lib.sh
. "$(dirname "$0")/../e2e/lib.sh"
use_fast_build

UPPER_QUARTILE='sort | .[length * 3 / 4 | floor]'

# One frame of real footage, over which a box moves.
make_still_clip() {
    ffmpeg -nostdin -v error -i "$FOOTAGE" -f lavfi -i color=red:8x8:r=30 -filter_complex \
        '[0]scale=160:90,trim=end_frame=1,loop=-1:1,setpts=N/30/TB[a];[a][1]overlay=x=n:y=n/2' \
        -frames:v 90 -r 30 -pix_fmt "${1:-yuv420p}" -strict -1 clip.y4m
}

# send_clip NAME COUNT FLAG...: sends the clip in a loop, until that count of the receiver's is over 60, and covers two in
# three of the frames that came and half of the camera's. A stall only makes that take longer. The camera's number of
# frames until then is left in $frames.
# A still scene would be thinned while its frames stand alone, which is not what is compared here.
send_clip() {
    local turns='(.frames_whole + .frames_partial + .frames_missing)'
    local enough="map(select(.$2 > 60 and 3 * .$2 >= 2 * .frames_whole and 2 * .$2 >= $turns))"
    start_sender "$1" "$port" --input clip.y4m --loop --bitrate 200k --min-fps 30 "${@:3}"
    wait_for 40 expect_json "$1.receiver.json" "$enough | length > 0"
    stop_after "$1" 0
    frames=$(jq -s "$enough | first | $turns" "$1.receiver.json")
}

# psnr_of FILE: the upper quartile over the first $frames pictures of an output. Up to half may be repeats or stand alone.
psnr_of() {
    uepcast compare clip.y4m "$1" --loop --offset "$(last "${1%.*}.receiver.json" first_frame)" --frames "$frames" \
        --skip 0 --no-ssim --per-frame "$1.csv" >/dev/null
    tail -n +2 "$1.csv" | cut -d, -f2 | jq -s "$UPPER_QUARTILE"
}

test_a_still_camera_gains_and_its_recordings_keep_the_gain() {
    local file alone shown
    make_still_clip
    listen alone --output alone.y4m
    send_clip alone frames_whole --predict=false
    alone=$(psnr_of alone.y4m)
    listen run --output run.y4m --output run.mkv --output run.mj2
    send_clip run frames_predicted
    shown=$(psnr_of run.y4m)
    expect_json alone.sender.json 'last | .frames_predicted == 0'
    expect_json run.sender.json 'last | .frames_predicted > 60 and .references_refused == 0'
    expect_json run.receiver.json 'last | .references_refused + .frames_unrecorded == 0
        and .outputs[1].frames == .frames_whole + .frames_partial'
    echo "alone $alone dB, predicted $shown dB"
    jq -en "$alone > 0 and $shown > $alone + 4"
    for file in run.mkv run.mj2; do jq -en "$(psnr_of $file) > $shown - 0.5"; done
    gst-launch-1.0 -q filesrc location=run.mj2 ! qtdemux ! jpeg2000parse ! openjpegdec ! videoconvert ! video/x-raw,format=I420 ! filesink location=out.yuv
    [ "$(stat -c %s out.yuv)" -eq $((160 * 90 * 3 * $(last run.receiver.json 'outputs[2].frames') / 2)) ]
}

test_a_receiver_that_only_records_holds_pictures_and_one_that_only_counts_does_not() {
    make_still_clip yuv422p10le
    listen run --output run.mkv
    send_clip run frames_predicted
    expect_json run.receiver.json 'last | .frames_shown == 0'
    local sent
    sent=$(jq -s "map(.source_psnr_db | numbers) | $UPPER_QUARTILE" run.sender.json)
    jq -en "$(psnr_of run.mkv) > $sent - 3"
    listen counts
    send_clip counts frames_whole
    expect_json counts.receiver.json 'last | .frames_predicted == 0'
}

# No core decodes this much in time, while a sender on the same host can encode it.
test_a_slow_receiver_softens_and_says_so_while_it_records_all() {
    make_clip 2 1920x1080
    listen run --output /dev/null --output run.mkv --threads 1
    start_sender run "$port" --input clip.y4m --loop --input-fps 120 --min-fps 120 --bitrate 25M
    await run.receiver.json '.frames_softened > 30'
    await run.sender.json .receiver_slow
    wait_for 20 grep -q 'receiver cannot decode' run.sender.log
    stop "$sender"
    stop "$receiver"
    expect_json run.receiver.json 'last | .outputs[1].frames == .frames_whole + .frames_partial'
}

run_tests
