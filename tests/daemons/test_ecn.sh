#!/bin/bash
# ECN through real sockets.
# shellcheck source=tests/e2e/lib.sh
. "$(dirname "$0")/../e2e/lib.sh"

VIDEO=(--input test --size 160x90 --bitrate 1M --latency auto)

# crosses LISTEN TO: the codepoint that a sender sets is the one that a receiver reads.
crosses() {
    local port
    port=$(free_port)
    rm -f run.*.json
    [ -s link.key ] || uepcast keygen >link.key
    start run.receiver.log uepcast-receiver --listen "$1:$port" --key-file link.key --stats run.receiver.json --stats-interval 100ms
    receiver=$pid
    start run.sender.log uepcast-sender --to "$2:$port" --key-file link.key --stats run.sender.json --stats-interval 100ms "${VIDEO[@]}"
    await run.sender.json '.paths[0].ecn == "capable"'
    await run.receiver.json '.paths[0] | .packets_ect > 20 and .packets_ce == 0'
    stop "$pid"
    stop "$receiver"
}

test_packets_are_ecn_capable_in_both_families() {
    crosses 127.0.0.1 127.0.0.1
    crosses '[::1]' '[::1]'
    crosses '[::ffff:127.0.0.1]' '[::ffff:127.0.0.1]' # IPv4 packets through IPv6 sockets
}

test_the_marks_of_a_managed_queue_reach_the_sender() {
    local http
    http=$(free_port)
    listen run
    start_link run "$port" --channel rate=2M,delay=5ms,codel=on,rival=on
    start_sender run "$link_port" "${VIDEO[@]}" --http "127.0.0.1:$http"
    await run.sender.json '.paths[0].packets_ce >= 3'
    curl -fsS --noproxy '*' "http://127.0.0.1:$http/metrics" >metrics.txt
    grep -qE '^uepcast_path_packets_ce_total\{.*\} [1-9]' metrics.txt
    grep -qE '^uepcast_path_ecn_failed\{.*\} 0' metrics.txt
    stop "$sender"
    stop "$receiver"
    stop "$link"
    expect_json run.receiver.json "last | .paths[0].packets_ce |
        . >= $(last run.sender.json 'paths[0].packets_ce') and . <= $(last run.link.json forward.marked)"
}

test_a_path_that_drops_ecn_capable_packets_is_passed_and_named_once() {
    listen run
    start_link run "$port" --channel delay=5ms,ecn=drop
    start_sender run "$link_port" "${VIDEO[@]}"
    await run.sender.json '.paths[0] | .ecn == "dropped" and .ecn_failed'
    wait_for 20 grep -q 'drops ECN-capable packets' run.sender.log
    flows run
    uepcast status >status.txt
    grep -q 'ECN .*dropped' status.txt
    [ "$(grep -c ECN run.sender.log)" -eq 1 ]
}

run_tests
