#!/bin/bash
# uepcast sim, on real footage.
# shellcheck source=tests/e2e/lib.sh
. "$(dirname "$0")/lib.sh"

STILL=$(dirname "$FOOTAGE")/astronaut.png

test_bare_prints_one_repeatable_object_and_unequal_protection_wins() {
    local flags=(sim --bare --input "$STILL" --size 256x256 --bpp 1 --channel ser=0.03 --runs 100 --json)
    uepcast "${flags[@]}" --allocator closed-form --codes paper --piece 512 --code-rate 32/40 >a.json
    uepcast "${flags[@]}" --allocator closed-form --codes paper --piece 512 --code-rate 32/40 | cmp - a.json
    uepcast "${flags[@]}" --allocator equal --codes paper --piece 512 --code-rate 32/40 >>a.json
    uepcast "${flags[@]}" >>a.json
    expect_json a.json 'length == 3 and .[0].code_rate == 0.8 and .[0].psnr_db > .[1].psnr_db + 3 and
        .[2].psnr_db > .[0].psnr_db + 2 and .[2].mssim > .[0].mssim and (.[2].mse_quantiles | length == 21)'
}

test_the_prediction_holds_over_a_sweep_of_channels() {
    use_fast_build
    local channel
    for channel in ser=0.002 ser=0.1 ber=3e-3 snr=4 snr=18,rayleigh=on; do
        uepcast sim --bare --input "$STILL" --bpp 0.5 --channel $channel --runs 100 --no-ssim --json
    done >a.json
    uepcast sim --bare --input "$STILL" --bpp 0.5 --runs 300 --no-ssim --json --depth 16 \
        --channel ser=0.001,bad-ser=0.5,good-run=100,bad-run=8 >>a.json
    # Under heavier loss, rare lost frames decide the mean: make bench-adaptation takes the many runs.
    uepcast sim --input "$FOOTAGE" --size 160x90 --bitrate 1M --latency 400ms --no-ssim --json --salvage \
        --channel delay=200ms --sweep loss=0.05 --sweep ser=0,0.02 --runs 2 >>a.json
    expect_json a.json 'length == 8 and all(.psnr_db - .predicted_psnr_db | fabs < 0.5)'
}

test_sweeps_traces_and_formats() {
    printf '0000000001\r\n0000000001\r\n' >loss.txt
    seq 12 12 1200 >rate.txt
    local flags=(sim --input test --size 64x48 --duration 3s --skip 1s --bitrate 900k --repair=false)
    uepcast "${flags[@]}" --loss-trace loss.txt --rate-trace rate.txt --csv --sweep allocator=auto,greedy,layered >a.csv
    awk -F, 'NR == 1 && $1 "," $2 != "sweep_allocator,psnr_db" { exit 1 }
             NR > 1 && ($2 < 25 || $7 > 0.92) { exit 1 } END { exit NR != 4 }' a.csv
    uepcast "${flags[@]}" --sweep loss=0:0.2:0.1 >table.txt
    [ "$(awk '{ printf "%s ", $1 }' table.txt)" = 'sweep_loss 0 0.1 0.2 ' ]
}

test_a_recorded_stall_shows_as_frozen_time_and_delay() {
    printf '# a stall\r\n0 900 30 0\r\n3000 0 30 0\r\n3500 900 30 0\r\n9999 900 30 0\r\n' >a.trace
    uepcast sim --input test --size 64x48 --duration 7s --bitrate 400k --trace a.trace --no-ssim --json >a.json
    expect_json a.json 'last | .undecoded_share == 0 and .frozen_share > 0.08 and .frozen_share < 0.12 and
        .delay_p50_ms > 40 and .delay_p50_ms < 150 and .delay_p95_ms > 200'
}

test_bad_channels_and_traces_name_the_field_or_line() {
    printf '0101\n01x1\n' >loss.txt
    printf '5\n9\n7\n' >rate.txt
    : >empty.txt
    expect_error 'loss.txt:2: a loss trace' uepcast sim --input test --loss-trace loss.txt
    expect_error 'rate.txt:3: the times must not fall' uepcast sim --input test --rate-trace rate.txt
    expect_error 'empty.txt: the trace is empty' uepcast sim --input test --rate-trace empty.txt
    printf '0 900 10 0\n20 900 10 2\n' >a.trace
    expect_error 'a.trace:2: the loss must be a share' uepcast sim --input test --trace a.trace
    expect_error 'rate.txt:1: .*--rate-trace' uepcast sim --input test --trace rate.txt
    expect_error 'a rival needs a bottleneck' uepcast sim --input test --channel rival=on
    expect_error 'whole link' uepcast sim --input test --rough 1 --channel loss=0.1
    expect_error 'ser "2" is not a share' uepcast sim --input test --sweep ser=0.1,2
    expect_error 'no field "sre"' uepcast sim --input test --channel sre=0.1
    expect_error 'FROM:TO:STEP' uepcast sim --input test --sweep snr=5:1:1
    expect_error 'no packets' uepcast sim --input test --bare --bpp 1 --channel loss=0.1
    expect_error 'needs a --bpp' uepcast sim --input test --bare
    expect_error 'nothing is scored' uepcast sim --input "$STILL"
}

run_tests
