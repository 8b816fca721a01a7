#!/bin/bash
# Twenty minutes of both codecs over a changing link: memory and descriptors must not grow.
# shellcheck source=tests/e2e/lib.sh
. "$(dirname "$0")/../e2e/lib.sh"

FILLING_MINUTES=5

test_twenty_minutes_end_as_the_fifth_did() {
    use_fast_build
    local minutes=${MINUTES:-20} codec step schedule='' pids=() names=() before=() open=() i after grew=0 http
    local links=('delay=10ms' 'delay=10ms,loss=0.1,burst=4' 'delay=100ms,loss=0.2,ser=0.02,jitter=20ms,duplicate=0.02'
        'delay=30ms,rate=700k' 'loss=1' 'delay=10ms,ber=1e-4 return none')
    for ((step = 0; step < minutes * 6 + 2; step++)); do schedule+="$((step * 10))s ${links[(step + step / 6) % 6]}"$'\n'; done
    echo "$schedule" >link.scenario
    make_clip 200 352x288
    for codec in jpeg2000 h264; do
        http=$(free_port)
        listen $codec --output /dev/null --output $codec.mkv --segment 1min --http "127.0.0.1:$http" --stats-interval 1s
        start_link $codec "$port" --schedule link.scenario
        start_sender $codec "$link_port" --input clip.y4m --loop --codec $codec --bitrate 3M --latency 200ms --salvage --stats-interval 1s
        start /dev/null curl -s --noproxy '*' --rate 1/s "http://127.0.0.1:$http/metrics?[1-9999]"
        start /dev/null curl -s --noproxy '*' --rate 1/s "http://127.0.0.1:$http/picture.jpg?[1-9999]"
        pids+=("$sender" "$receiver") names+=("$codec sender" "$codec receiver")
    done
    # A client or a segment may hold a descriptor for a moment, so the least of several counts is taken.
    fewest() { for _ in 1 2 3 4 5; do descriptors "$1" && sleep 0.13; done | sort -n | head -n 1; }
    # The page's history and the rings of frames are still filling until then.
    sleep $((60 * FILLING_MINUTES))
    for i in "${!pids[@]}"; do before[i]=$(resident_kb "${pids[i]}") open[i]=$(fewest "${pids[i]}"); done
    sleep $((60 * (minutes - FILLING_MINUTES)))
    for i in "${!pids[@]}"; do
        after=$(resident_kb "${pids[i]}")
        echo "# ${names[i]}: ${before[i]} kB, then $after; ${open[i]} descriptors, then $(fewest "${pids[i]}")" >&3
        ((after * 100 <= before[i] * 103 && $(fewest "${pids[i]}") == open[i])) || grew=1
    done
    for i in *.{sender,receiver}.json; do
        echo "# $i, peak kB by the minute: $(jq -rs '[.[range(59; length; 60)].peak_memory_bytes / 1024] | join(" ")' "$i")" >&3
    done
    [ $grew = 0 ]
    for codec in jpeg2000 h264; do expect_json $codec.receiver.json "last | .sessions == 1 and .frames_shown > $minutes * 900"; done
}

run_tests 3>&1
