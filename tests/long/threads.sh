#!/bin/bash
# The daemons, built with ThreadSanitizer, with every thread at work. A race makes them exit badly.
# shellcheck source=tests/e2e/lib.sh
. "$(dirname "$0")/../e2e/lib.sh"
export TSAN_OPTIONS="halt_on_error=1 suppressions=$ROOT/tests/support/races.supp"

exercise() {
    local http i
    http=$(free_port)
    mkfifo stalled
    exec 3<>stalled
    echo "output = [\"a.y4m\", \"a.mkv\", \"stalled\", \"rtp://127.0.0.1:$(free_port)\"]; segment = \"2s\";" >r.conf
    echo 'bitrate = "600k";' >s.conf
    listen run --config r.conf --http "127.0.0.1:$http" --threads 2
    start_link run "$port" --channel loss=0.1,burst=2,jitter=5ms,ser=0.002
    for i in 1 2; do
        start_sender run "$link_port" --config s.conf --http "127.0.0.1:$((http + 1))" --threads 2 --salvage --latency 1s "$@"
        wait_for 20 curl -sf --noproxy '*' "http://127.0.0.1:$((http + 1))/status.json"
        for _ in 1 2 3 4; do
            flows run
            curl -sf --noproxy '*' "http://127.0.0.1:"{"$http",$((http + 1))}/{picture.jpg,metrics,history.json} >/dev/null
            echo "output = [\"a.y4m\", \"$i.mkv\"];" >r.conf
            echo "bitrate = \"${i}M\";" >s.conf
            kill -HUP "$receiver" "$sender"
        done
        stop "$sender"
    done
    stop "$receiver"
}

test_builtin_encoder() { exercise --input test --size 160x120; }
test_openjpeg_encoder() { exercise --input test --size 96x64 --encoder openjpeg; }
test_h264() { exercise --input test --size 160x120 --codec h264; }
test_copy() {
    ffmpeg -nostdin -v error -i "$FOOTAGE" -an -t 2 -vf scale=160:90 -pix_fmt yuv420p -g 10 a.mp4
    exercise --input a.mp4 --loop --codec copy
}

run_tests
