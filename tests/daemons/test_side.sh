#!/bin/bash
# Data channels and sound, through the real daemons.
# shellcheck source=tests/e2e/lib.sh
. "$(dirname "$0")/../e2e/lib.sh"
# shellcheck source=tools/browser.sh
. "$ROOT/tools/browser.sh"

datagrams() { "$BUILD/bench/datagrams" "$@" >data.json; }

test_datagrams_flow_before_the_camera_comes_and_after_within_their_limits() {
    local down up session
    down=$(free_port) up=$(free_port)
    mkfifo camera
    listen run --data "udp-listen:127.0.0.1:$down" --data "udp:127.0.0.1:$(free_port)" --output out.y4m
    start_link run "$port" --channel loss=0.05,delay=5ms
    start_sender run "$link_port" --input camera --data "udp-listen:127.0.0.1:$up,age=2s" --bitrate 1M
    await run.sender.json '.data[0].state == "linked" and .state == "no_input"'
    await run.receiver.json '.data[0].state == "linked" and .frames_missing == 0'
    datagrams "$down" "$up" 20 1400 15
    expect_json data.json 'all(.taken >= 19 and .wrong == 0)'
    start camera.log ffmpeg -nostdin -v error -re -f lavfi -i testsrc=size=96x64:rate=30 -pix_fmt yuv420p -f yuv4mpegpipe -y camera
    datagrams "$down" "$up" 100 60 50
    expect_json data.json 'all(.taken >= 98 and .wrong == 0)'
    await run.receiver.json '.frames_shown > 20 and .sessions == 1 and .width == 96 and .frames_undecodable == 0'

    datagrams "$down" "$up" 3 2049 50
    expect_json data.json 'all(.taken == 0)'
    datagrams "$down" "$up" 500 1000 1000
    expect_json data.json 'all(.taken > 5 and .taken < 100 and .wrong == 0)'
    flows run
    for session in sender receiver; do
        expect_json run.$session.json 'last | .data[0] | .too_large == 3 and .too_fast > 200'
        [ "$(grep -c -e '2049 bytes is dropped' -e 'what exceeds 256' run.$session.log)" = 2 ]
    done
    grep -q 'data channel 2: the peer has no such channel' run.receiver.log
    uepcast status | grep -q "data    udp-listen:127.0.0.1:$up,age=2s: linked"
    stop "$sender"
    stop "$receiver"
}

# exchange BYTES: random bytes go both ways at once.
exchange() {
    local end readers=()
    for end in air ground; do
        head -c "$1" /dev/urandom >$end.sent
        timeout 20 head -c "$1" $end.user >$end.got &
        readers+=("$!")
    done
    cat air.sent >air.user &
    cat ground.sent >ground.user
    wait "${readers[@]}"
    cmp air.sent ground.got
    cmp ground.sent air.got
}

test_a_serial_stream_is_exact_and_a_port_that_goes_is_opened_again() {
    use_fast_build
    local line
    start ground.log "$BUILD/line" ground.port ground.user 0
    listen run --data "serial:$PWD/ground.port:921600"
    start_sender run "$port" --input test --size 96x64 --data "serial:$PWD/air.port:921600"
    wait_for 10 grep -q 'cannot open .*air.port: No such file' run.sender.log
    for _ in 1 2; do
        start air.log "$BUILD/line" air.port air.user 0
        line=$pid
        await run.sender.json '.data[0].state == "linked"'
        await run.receiver.json '.data[0].state == "linked"'
        exchange 100000
        kill "$line"
        await run.sender.json '.data[0].state == "absent"'
        rm -f air.port air.user
    done
    flows run
    expect_error 'no usual speed' uepcast-receiver --data serial:/dev/ttyS0:1234
    expect_error 'udp-listen:ADDR:PORT' uepcast-receiver --data tcp:127.0.0.1:9
}

# A picture's brightness tells its place in the second, and a beep of 200 ms begins half way through each second.
make_beeps() {
    ffmpeg -nostdin -v error -f lavfi -i "color=black:96x64:30,format=yuv420p,geq='20+7*mod(N,30)':128:128" \
        -f lavfi -i "aevalsrc='0.5*sin(6000*t)*between(mod(t,1),0.5,0.7)':s=44100" -t 3 -c:v libx264 -qp 10 -g 30 -sc_threshold 0 "$1"
}

# beep_errors FILE CODEC: for each beep, its time and how many seconds it is behind the pictures that appear during it.
# Lost frames do not move this measure. It leaves out what a loss has changed: beeps that are not whole, pictures that
# are repeated, and in a copy the pictures from a gap to the next key frame.
beep_errors() {
    # A stall between a frame and its B-frames makes the times on screen step back once. FFmpeg would then use the
    # times of decoding for the rest of the file, and those are a frame off.
    ffmpeg -nostdin -v fatal -copyts -fflags +igndts -i "$1" \
        -vf signalstats,metadata=print:key=lavfi.signalstats.YAVG:file=pictures.txt \
        -af silencedetect=n=0.05:d=0.1,ametadata=print:file=beeps.txt -f null - || return
    awk -F'[:=]' -v codec="$2" '
        /pts_time/ { time = $NF }
        /YAVG/ {
            place = int(($2 - 20) / 7 + 0.5)
            spoilt = codec == "copy" && place != 0 && (spoilt || time - time_before > 0.05)
            if (!spoilt && place != place_before) beep_due[time] = time + 0.5 - place / 30
            time_before = time
            place_before = place
        }
        /silence_end/ { begin = $2 }
        /silence_start/ && begin && ($2 - begin - 0.2) ^ 2 < 0.015 ^ 2 {
            error = ""
            for (at in beep_due)
                if (error == "" && at + 0 >= begin && at + 0 <= $2) error = begin - beep_due[at]
            if (error != "") print begin, error
        }' pictures.txt beeps.txt
}

# These take FILE CODEC [SECONDS], and pass over the beeps before that time.
has_three_beeps() { beep_errors "$1" "$2" | awk -v from="${3:-0}" '{ beeps += $1 >= from } END { exit beeps < 3 }'; }
in_step() {
    beep_errors "$1" "$2" | awk -v from="${3:-0}" '
        $1 >= from { printf "%.3f ", $2; beeps++; bad += $2 ^ 2 > 0.04 ^ 2 }
        END { print ""; exit bad || beeps < 3 }' || fail "$1 is out of step"
}

# await_clean_sound NAME: until six more seconds of sound have come in a row, with under five packets concealed.
await_clean_sound() {
    # shellcheck disable=SC2016 # jq's variable
    wait_for 40 expect_json "$1.receiver.json" "map(select(.audio_packets >= $(last "$1.receiver.json" audio_packets))) |"'
        last as $now | map(select(.audio_concealed > $now.audio_concealed - 5)) |
        $now.audio and $now.audio_packets - first.audio_packets > 300'
}

test_the_inputs_sound_reaches_every_output_in_step_as_it_loops() {
    use_fast_build
    make_beeps a.mp4
    local codec http rtmp rtp file server player
    for codec in copy jpeg2000; do
        http=$(free_port) rtmp=$(free_port) rtp=$(free_port)
        start rtmp.log timeout 200 ffmpeg -nostdin -v error -listen 1 -i "rtmp://127.0.0.1:$rtmp/a/b" \
            -c copy -flush_packets 1 $codec.flv
        server=$pid
        wait_for 20 port_is_bound "$rtmp"
        listen $codec --output $codec.mkv --output $codec.mp4 --output "rtmp://127.0.0.1:$rtmp/a/b" --http "127.0.0.1:$http" \
            --output "rtp://127.0.0.1:$rtp?sdp=$codec.sdp"
        start_link $codec "$port" --schedule '0s delay=5ms; 2s delay=40ms,loss=0.05'
        start http.log curl -sN --noproxy '*' "http://127.0.0.1:$http/live.ts" -o $codec.ts
        start_sender $codec "$link_port" --input a.mp4 --loop --audio input --codec $codec --latency auto --bitrate 1M
        if [ $codec = copy ]; then
            wait_for 10 test -s copy.sdp
            start player.log ffmpeg -nostdin -v fatal -protocol_whitelist file,rtp,udp -localaddr 127.0.0.1 \
                -fflags +igndts -i copy.sdp -c:v ffv1 -c:a pcm_s16le -flush_packets 1 rtp.nut
            player=$pid
            wait_for 20 port_is_bound "$rtp"
        fi
        await $codec.receiver.json '.audio_packets > 0'
        await_clean_sound $codec
        if [ $codec = copy ]; then
            # A player can put the sound in step only once it has had a report of each source.
            wait_for 30 has_three_beeps rtp.nut copy 1.2
            kill "$player"
            wait "$player" || :
            in_step rtp.nut copy 1.2
        fi
        for file in $codec.{mkv,mp4,ts,flv}; do wait_for 30 has_three_beeps "$file" $codec; done
        stop "$sender"
        stop "$receiver"
        wait "$server"
        for file in $codec.{mkv,mp4,ts,flv}; do in_step "$file" $codec; done
    done
}

test_the_page_plays_sound_and_goes_on_when_it_stops() {
    use_fast_build
    local http
    http=$(free_port)
    make_beeps a.mkv
    ffmpeg -nostdin -v error -i a.mkv -f lavfi -i testsrc=size=96x64:rate=30 -map 1 -map 0:a -t 40 -pix_fmt yuv420p -preset ultrafast -c:a copy short.mkv
    listen run --http "127.0.0.1:$http" --output a.ts --output a.mp4 --output a.mkv
    browser_open "http://127.0.0.1:$http/" 800 600
    start_sender run "$port" --input short.mkv --audio input --codec h264 --bitrate 500k
    wait_for 20 browser_says 'video.webkitAudioDecodedByteCount > 0 && !sound.hidden'
    wait_for 20 browser_says 'video.currentTime > 5 && !video.error'
    wait_for 10 grep -q 'sound has stopped' run.sender.log
    await run.receiver.json "all(.outputs[]; .frames > $(last run.receiver.json frames_whole) + 30 and .frames_dropped == 0)"
}

test_video_goes_on_without_the_sound_that_was_asked_for() {
    local source
    for source in input alsa:absent; do
        listen run --output "${source#*:}.mkv"
        start_sender run "$port" --input test --size 96x64 --audio $source
        wait_for 10 grep -qE 'the input has no sound|audio "alsa:absent": .*video goes on' run.sender.log
        flows run
        stop "$sender"
        stop "$receiver"
        [ "$(digests "${source#*:}.mkv" | wc -l)" -gt 10 ]
        if grep 'ALSA lib' run.sender.log; then false; fi
    done
    expect_error 'not input, off or alsa:DEVICE' uepcast-sender --audio on
}

run_tests
