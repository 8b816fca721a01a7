#!/bin/bash
# Ten seconds of video at a high rate may wait in the receiver.
# shellcheck source=tests/e2e/lib.sh
. "$(dirname "$0")/../e2e/lib.sh"

test_a_pause_at_a_high_rate_and_a_long_latency_costs_only_its_own_frames() {
    use_fast_build
    ffmpeg -nostdin -v error -f lavfi -i color=gray:s=640x360:r=30,noise=alls=100:allf=t -frames:v 8 noise.y4m
    listen run --output a.mkv --output /dev/null
    start_sender run "$port" --input noise.y4m --loop --bitrate 45M --fixed-rate --latency 10s --repair=false --duration 16s
    await run.sender.json '.frames_sent > 90'
    kill -STOP "$receiver"
    sleep 0.3
    kill -CONT "$receiver"
    wait "$sender"
    sleep 10.5
    stop "$receiver"
    expect_json run.receiver.json "$(last run.sender.json frames_sent) as \$sent | last |
        .outputs[0].frames >= \$sent - 15 and .frames_shown + .frames_late + .frames_missing >= \$sent"
}

run_tests
