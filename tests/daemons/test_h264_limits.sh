#!/bin/bash
# H.264 with late players, changing cameras, narrow links and settings that do not fit it.
# shellcheck source=tests/e2e/lib.sh
. "$(dirname "$0")/../e2e/lib.sh"

# Pictures are spoilt until the next key frame when the player joins in mid-group, and when a stall has lost frames.
played_a_group_exactly() {
    awk -F, 'NR == FNR { expected[$0]; next } { run = $6 in expected ? run + 1 : 0; found += run == 20 } END { exit !found }' \
        expected.txt played.txt
}

test_a_late_player_gets_parameter_sets_that_were_sent_once() {
    make_h264 a.mp4 1
    ffmpeg -nostdin -v error -i a.mp4 -c copy first.264
    ffmpeg -nostdin -v error -i first.264 -c copy -bsf:v filter_units=remove_types=7\|8 rest.264
    cat first.264 rest.264{,,,,,,,,,,,,,,} >once.264
    local rtp http
    port=$(free_port) rtp=$(free_port) http=$(free_port)
    uepcast keygen >link.key
    start_sender run "$port" --input once.264 --codec copy
    await run.sender.json '.key_frames > 1'
    start_receiver run "$port" --stats-interval 100ms --output "rtp://127.0.0.1:$rtp?sdp=a.sdp" --output a.mj2 --http "127.0.0.1:$http"
    wait_for 10 test -s a.sdp
    digests a.mp4 >expected.txt
    start player.log ffmpeg -nostdin -v fatal -protocol_whitelist file,rtp,udp -localaddr 127.0.0.1 -analyzeduration 1 -i a.sdp \
        -fps_mode passthrough -flush_packets 1 -f framemd5 played.txt
    wait_for 20 played_a_group_exactly
    wait_for 10 sh -c "curl -s --noproxy '*' http://127.0.0.1:$http/picture.jpg | grep -q ."
    grep -q 'a.mj2" holds only jpeg2000, but the sender sends h264' run.receiver.log
    expect_json run.receiver.json 'last | .outputs[1].failing'
    [ ! -e a.mj2 ]
}

test_a_copy_follows_a_camera_that_comes_back_faster() {
    local rate camera
    for rate in 5 60; do
        ffmpeg -nostdin -v error -f lavfi -i testsrc=size=64x48:rate=$rate -frames:v $((rate * 2)) -pix_fmt yuv420p -c:v libx264 -bf 0 -g $rate $rate.ts
    done
    listen run --output a.mkv
    camera=$(free_port)
    start_sender run "$port" --input "tcp://127.0.0.1:$camera?listen=1" --codec copy
    for rate in 5 60; do
        # shellcheck disable=SC2016 # the inner shell expands them
        start camera.log bash -c 'until exec 3>"/dev/tcp/127.0.0.1/$0"; do sleep 0.1; done; cat "$1" >&3' "$camera" $rate.ts
        await run.receiver.json ".fps == $rate and .frames_whole > $rate / 2"
    done
    [ -e a-2.mkv ]
    # shellcheck disable=SC2016 # jq's variables
    expect_json run.sender.json '. as $all | all(("frames_skipped", "frames_sent", "packets", "key_frames") as $count |
        $all | map(.[$count] // 0); . == sort)'
}

test_h264_is_decoded_on_after_the_receiver_was_stopped() {
    listen run --output out.y4m
    start_sender run "$port" --input test --size 64x48 --codec h264 --bitrate 300k --fixed-rate --key-interval 600s --latency 200ms
    await run.receiver.json '.frames_shown > 10'
    kill -STOP "$receiver"
    sleep 1.5
    kill -CONT "$receiver"
    await run.receiver.json '.frames_shown > 70'
}

test_a_source_beyond_the_link_loses_disposable_frames_and_then_tails_and_says_so() {
    make_h264 a.mp4 12 -b:v 400k -maxrate 400k -bufsize 200k
    local rate
    for rate in 1M 400k 200k; do
        uepcast sim --input a.mp4 --codec copy --bitrate $rate --channel delay=20ms --no-ssim --json --skip 4s
    done >a.json
    # Whatever is shown is exact, so no frame went before one that it refers to.
    expect_json a.json '.[0].psnr_db == 100 and (.[1].undecoded_share | . > 0.03 and . < 0.5 ) and .[1].mse_p50 == 0 and
        .[2].undecoded_share > .[1].undecoded_share and .[2].new_fps > 3 and
        all(([.mse_quantiles[] | select(. == 0)] | length) / 21 >= 0.94 - .undecoded_share)'
    uepcast keygen >link.key
    start_sender run "$(free_port)" --input a.mp4 --codec copy --bitrate 100k --latency 120ms
    wait_for 15 grep -q 'needs more than the link' run.sender.log
    wait_for 10 grep -q 'latency is now' run.sender.log
}

test_a_copy_is_protected_by_every_allocator() {
    make_h264 a.mp4 8 -b:v 300k
    uepcast sim --input a.mp4 --codec copy --bitrate 1M --latency 400ms --channel loss=0.1,delay=250ms --no-ssim --json \
        --sweep allocator=auto,osl,ldo,elp >a.json
    uepcast sim --input a.mp4 --codec copy --bitrate 1M --latency 400ms --channel loss=0.1,delay=250ms --no-ssim --json \
        --code-rate 1 >none.json
    expect_json a.json 'length == 4 and all(.rate_bps > 450000) and .[0].mse_p90 == 0'
    # ldo leaves the frames that matter least almost bare, so about the link's loss of them goes.
    expect_json a.json 'all(.undecoded_share < if .sweep_allocator == "ldo" then 0.25 else 0.1 end)'
    expect_json none.json 'last | .mse_p50 > 0'
}

test_what_does_not_fit_the_codec_is_refused() {
    make_clip 2
    uepcast keygen >link.key
    local send=(timeout 20 uepcast-sender --to "127.0.0.1:$(free_port)" --key-file link.key --input clip.y4m)
    expect_error 'is rawvideo, and codec copy passes only H.264' "${send[@]}" --codec copy
    expect_error 'drop size' "${send[@]}" --codec copy --size 64x64
    expect_error 'greedy needs the layers of JPEG 2000' "${send[@]}" --codec h264 --allocator greedy
    expect_error 'osl protects groups of frames' "${send[@]}" --allocator osl
    expect_error 'drop codes' "${send[@]}" --codec h264 --codes paper
    expect_error '"mjpeg" makes no H.264.*libx264' "${send[@]}" --codec h264 --encoder mjpeg
    expect_error '"libx264" makes no JPEG 2000' "${send[@]}" --encoder libx264
    expect_error 'does not take prest=fast' "${send[@]}" --codec h264 --encoder-options prest=fast
    expect_error 'reorders frames' "${send[@]}" --codec h264 --encoder-options tune=film:bf=2
    [ -e /dev/dri ] || expect_error 'h264_vaapi does not start' "${send[@]}" --codec h264 --encoder h264_vaapi
    expect_error 'drop it for H.264' uepcast sim --input clip.y4m --bare --bpp 1 --codec h264
}

# has_full_segments COUNT: so many finished segments hold about a second of frames. One that a stall falls in holds fewer.
has_full_segments() {
    local files=(a-*.mkv) file
    for file in "${files[@]::${#files[@]}-1}"; do
        [ -s "$file.frames" ] || probe "$file" nb_read_frames >"$file.frames"
    done
    awk -v count="$1" '{ full += $1 >= 25 && $1 <= 60 } END { exit full < count }' a-*.frames
}

test_segments_get_their_key_frames_on_request() {
    use_fast_build
    listen run --output a.mkv --segment 1s
    start_sender run "$port" --input test --size 64x48 --codec h264 --bitrate 300k --latency auto
    await run.sender.json '.key_frames >= 4'
    wait_for 20 has_full_segments 2
    stop "$sender"
    stop "$receiver"
}

run_tests
