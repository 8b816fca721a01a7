#!/bin/bash
# Cameras whose clocks are 0.1 % off are within a frame of the latency, early and after ten minutes.
# shellcheck source=tests/e2e/cameras.sh
. "$(dirname "$0")/../e2e/cameras.sh"

FIGURES=$(mktemp)
trap 'sed "s/^/# /" "$FIGURES"; rm "$FIGURES"' EXIT

time_drifting() {
    use_fast_build
    time_cameras "$1" 33 {h264,rtp,rtsp}' copy '{29.97,30.03}' 30:1'
}

test_after_the_start() { time_drifting 3.5; }
test_after_ten_minutes() { time_drifting 600; }

run_tests
