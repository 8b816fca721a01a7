#!/bin/bash
# The daemons, built with ThreadSanitizer, with every thread at work. A race makes them exit badly.
# shellcheck source=tests/e2e/lib.sh
. "$(dirname "$0")/../e2e/lib.sh"
export TSAN_OPTIONS="halt_on_error=1 suppressions=$ROOT/tests/support/races.supp"

exercise() {
    local http i viewer
    http=$(free_port)
    mkfifo stalled
    exec 3<>stalled
    echo "output = [\"a.y4m\", \"a.mkv\", \"a.mp4\", \"stalled\", \"rtp://127.0.0.1:$(free_port)\", \"udp://127.0.0.1:$(free_port)\"]; segment = \"2s\";" >r.conf
    echo 'bitrate = "600k";' >s.conf
    listen run --config r.conf --http "127.0.0.1:$http" --threads 2 --data "udp:127.0.0.1:$(free_port)"
    start_link run "$port" --channel loss=0.1,burst=2,jitter=5ms,ser=0.002
    for i in 1 2; do
        start_sender run "$link_port" --config s.conf --http "127.0.0.1:$((http + 1))" --threads 2 --salvage --latency 1s \
            --path "localhost:$port,bitrate=200k" --data "udp:127.0.0.1:$(free_port)" "$@"
        wait_for 20 curl -sf --noproxy '*' "http://127.0.0.1:$((http + 1))/status.json"
        for _ in 1 2 3 4; do
            start viewer.log curl -s --noproxy '*' -N --parallel --parallel-immediate "http://127.0.0.1:$http/"{live.ts,live.mp4?codec=h264} -o 1.live -o 2.live
            viewer=$pid
            flows run
            curl -sf --noproxy '*' "http://127.0.0.1:"{"$http",$((http + 1))}/{picture.jpg,metrics,history.json} >/dev/null
            echo "output = [\"a.y4m\", \"$i.mkv\", \"$i.ts\"];" >r.conf
            echo "bitrate = \"${i}M\";" >s.conf
            kill -HUP "$receiver" "$sender"
            stop "$viewer" 2>/dev/null || :
        done
        stop "$sender"
    done
    stop "$receiver"
    [ -s 1.live ]
    [ -s 2.live ]
}

test_builtin_encoder() { exercise --input test --size 160x120; }
test_openjpeg_encoder() { exercise --input test --size 96x64 --encoder openjpeg; }
test_h264() { exercise --input test --size 160x120 --codec h264; }
test_h265() { exercise --input test --size 160x120 --codec h265; }
test_copy_with_sound() {
    ffmpeg -nostdin -v error -i "$FOOTAGE" -f lavfi -i sine -map 0:v -map 1 -t 2 -vf scale=160:90 -pix_fmt yuv420p -g 10 in.mp4
    exercise --input in.mp4 --loop --codec copy --audio input
}

run_tests
