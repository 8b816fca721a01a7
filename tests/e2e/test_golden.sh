#!/bin/bash
# The settings, statistics and metrics of release 1 keep working.
# shellcheck source=tests/e2e/lib.sh
. "$(dirname "$0")/lib.sh"

# The path and the type of every value in a file's last line.
shape() { tail -n 1 "$1" | jq -r 'paths(type != "null") as $p | "\($p | map(strings) | join(".")) \(getpath($p) | type)"' | sort -u; }

test_old_settings_run_and_yield_all_the_old_fields_and_metrics() {
    local golden=$ROOT/tests/golden http role
    cp "$golden/link.key" .
    port=$(free_port) http=$(free_port)
    start receiver.log uepcast-receiver --config "$golden/receiver.conf" --listen "127.0.0.1:$port" --http "127.0.0.1:$http"
    start sender.log uepcast-sender --config "$golden/sender.conf" --to "127.0.0.1:$port" --http "127.0.0.1:$((http + 1))"
    await receiver.json '.frames_shown > 20'
    for role in sender receiver; do
        [ -z "$(comm -23 <(shape "$golden/$role.json") <(shape $role.json))" ] || fail "$role.json lacks a field"
    done
    curl -s --noproxy '*' "http://127.0.0.1:"{"$http",$((http + 1))}/metrics | grep '^# TYPE' | sort -u >metrics.txt
    [ -z "$(comm -23 <(sort "$golden/metrics.txt") metrics.txt)" ]
    uepcast report "$golden"/{sender,receiver}.json --output report.html 2>said.txt
    [[ $(cat said.txt) != *warning* ]]
}

run_tests
