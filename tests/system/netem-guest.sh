#!/bin/bash
# The first process of the guest that netem.sh boots.
# shellcheck source=tests/system/inside.sh
. "$(dirname "$0")/inside.sh"
load -a sch_netem sch_tbf sch_fq_codel sch_htb veth
small=(-- --size 64x48 --fps 10 --bitrate 600k --latency 800ms)

test_bursty_loss_and_a_later_step_reach_the_daemons() {
    uepcast netem-trial '0s loss=0.2,burst=3,delay=50ms; 14s delay=300ms,rate=1M' --duration 24 "${small[@]}"
    expect_json netem-trial/receiver.json 'any(.loss > 0.1 and .burst > 1.8) and (last | .loss < 0.05 and .outputs[0].frames > 100)'
    expect_json netem-trial/sender.json 'any(.round_trip_ms | . > 90 and . < 250) and (last | .round_trip_ms > 550)'
    [ -s netem-trial/report.html ]
    [ -z "$(ip netns list)" ]
}

test_corrupt_packets_are_salvaged_only_with_salvage() {
    uepcast netem-trial '0s ber=1e-4' --duration 10 --folder with "${small[@]}" --salvage
    expect_json with/receiver.json 'last | .packets_salvaged > .packets / 3 and .loss < 0.1 and .ser > 0 and .frames_whole > 40'
    uepcast netem-trial '0s ber=1e-4' --duration 10 --folder without "${small[@]}"
    expect_json without/receiver.json 'last | .packets_salvaged == 0 and .loss > 0.4'
}

has_trial() { tc qdisc show dev radio | grep -q 'netem 70.*delay 100ms'; }

test_an_interface_gets_back_what_it_had_however_the_trial_ends() {
    ip link add radio type veth peer name other
    ip link set radio up
    local before qdisc signal
    set -m
    for qdisc in '' 'tbf rate 1mbit burst 32k latency 50ms' 'fq_codel limit 500' 'netem delay 7ms loss 1%'; do
        # shellcheck disable=SC2086 # one word an argument
        [ -z "$qdisc" ] || tc qdisc replace dev radio root $qdisc
        before=$(tc qdisc show dev radio)
        for signal in INT TERM; do
            start trial.log uepcast netem-trial far --interface radio
            wait_for 60 has_trial
            kill -$signal "$pid"
            wait "$pid" || :
            [ "$(tc qdisc show dev radio)" = "$before" ] || fail "$before became $(tc qdisc show dev radio)"
        done
    done
    uepcast netem-trial far --interface radio --duration 1
    [ "$(tc qdisc show dev radio)" = "$before" ]
    tc qdisc replace dev radio root handle 1: htb
    tc class add dev radio parent 1: classid 1:1 htb rate 1mbit
    expect_error 'could not be put back' uepcast netem-trial far --interface radio
    tc class show dev radio | grep -q 'htb 1:1'
}

test_an_interrupted_trial_removes_its_namespaces() {
    start trial.log uepcast netem-trial far "${small[@]}"
    wait_for 90 grep -q forward trial.log
    kill -TERM "$pid"
    wait "$pid" || :
    [ -z "$(ip netns list)" ]
    expect_error 'no daemon' uepcast status
}

run_tests_and_halt
