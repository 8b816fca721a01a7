#!/bin/bash
# The first process of the guest that camera.sh boots.
# shellcheck source=tests/system/inside.sh
. "$(dirname "$0")/inside.sh"

camera=(--input /dev/video0 --size 320x180 --fps 5 --bitrate 400k --latency 1s)
driver=/sys/bus/platform/drivers/vivid

load_camera() { load vivid n_devs=1 node_types=0x1 num_inputs=1 input_types=0; }

# bars FILE: the luma of the eight colour bars in its last picture, which is 4:2:0, 4:2:2, 4:4:4 or grey.
bars() {
    local first size
    first=$(head -n 1 "$1")
    case $first in *C420*) size=86400 ;; *C422*) size=115200 ;; *C444*) size=172800 ;; *) size=57600 ;; esac
    tail -c $size "$1" | od -An -v -tu1 -w320 -j $((320 * 170)) -N 320 | awk '{ for (i = 20; i < 320; i += 40) print $i }'
}

test_1_a_camera_is_opened_when_its_driver_comes() {
    listen run
    start_sender run "$port" "${camera[@]}"
    wait_for 60 grep -q 'video0.*No such file.*trying again' run.sender.log
    load_camera
    flows run
}

test_2_each_raw_format_shows_the_colour_bars() {
    local format
    load_camera
    for format in yuyv422 uyvy422 nv12 yuv420p yuv422p rgb24 gray; do
        listen $format --output $format.y4m
        start_sender $format "$port" "${camera[@]}" --camera-format $format
        wait_for 60 expect_json $format.receiver.json 'last | .frames_shown > 2 and .width == 320 and .fps == 5'
        stop "$sender"
        stop "$receiver"
        # Each bar is darker than the one before.
        bars $format.y4m | awk 'NR > 1 && $1 >= before { bad = 1 } { before = $1 } END { exit bad || NR != 8 }' ||
            fail "$format has the bars $(bars $format.y4m | xargs)"
    done
}

test_3_a_camera_may_be_unplugged_and_plugged_in_again() {
    load_camera
    listen run
    start_sender run "$port" "${camera[@]}"
    flows run
    echo vivid.0 >$driver/unbind
    wait_for 60 grep -q 'trying again' run.sender.log
    echo vivid.0 >$driver/bind
    wait_for 60 grep -q 'the input is back' run.sender.log
    sleep 1
    flows run
    stop "$sender"
    expect_json run.receiver.json 'last | .sessions == 1'
}

test_4_a_microphone_is_recorded_and_may_be_unplugged() {
    local card=/sys/bus/platform/drivers/snd_dummy
    listen run --output a.mkv
    start_sender run "$port" --input test --size 64x48 --fps 5 --bitrate 400k --latency 1s --audio alsa:hw:0
    wait_for 60 grep -q 'alsa:hw:0.*video goes on' run.sender.log
    load snd-dummy
    await run.receiver.json '.audio_packets > 50'
    echo snd_dummy.0 >$card/unbind
    echo snd_dummy.0 >$card/bind
    await run.receiver.json ".audio_packets > $(last run.receiver.json audio_packets) + 100"
    stop "$sender"
    stop "$receiver"
    ffprobe -v error -select_streams a -show_entries packet=size -of csv=p=0 a.mkv | awk '$1 > 2 { real++ } END { exit real < 80 }'
}

run_tests_and_halt
