# shellcheck shell=bash
# What the benchmarks share that measure from outside, with the camera and screen of `rig`.
#   DURATION      seconds of each run (default 35); the first 5 and the last 1.5 are not scored
#   SENDER_FLAGS  more flags for the sender
#   DAEMONS       a folder with another build's uepcast-sender and uepcast-receiver
#   LOGS          a folder in which to keep each run's logs, statistics and score

export LC_NUMERIC=C
bench=$(realpath "$(dirname "${BASH_SOURCE[0]}")")
# shellcheck source=tools/trial.sh
. "$bench/../trial.sh"

# prepare VIDEO: checks the settings, and enters a temporary folder that holds clip.y4m.
prepare() {
    local video daemon
    [ -f "$1" ] || fail "give CLIP=VIDEO, of CIF size or larger"
    [[ ${DURATION:=35} =~ ^[1-9][0-9]*$ && $DURATION -ge 7 ]] ||
        fail "DURATION is $DURATION; give whole seconds, 7 or more"
    scored_from=5 scored_to=$((DURATION - 2)).5
    video=$(realpath "$1")
    [ -z "${LOGS:-}" ] || { mkdir -p "$LOGS" && LOGS=$(realpath "$LOGS"); }
    work=$(mktemp -d)
    trap 'stop_all; rm -rf "$work"' EXIT
    for daemon in ${DAEMONS:+uepcast-sender uepcast-receiver}; do
        [ -x "$DAEMONS/$daemon" ] || fail "DAEMONS is $DAEMONS, which holds no $daemon"
        ln -s "$(realpath "$DAEMONS/$daemon")" "$work"
    done
    PATH=$work:$PATH
    cd "$work" || return
    rig clip "$video" clip.y4m
    uepcast keygen >link.key
    mkfifo camera screen
}

# start_camera TO CODEC BITRATE [PREFIX...]: starts the rig, and the sender under the prefix. The
# receiver must already be writing to the FIFO `screen`. The bitrate may be "default".
start_camera() {
    local flags
    read -ra flags <<<"${SENDER_FLAGS:-}"
    [ "$3" = default ] || flags=(--bitrate "$3" "${flags[@]}")
    start run.rig.log rig record clip.y4m recording "$DURATION" camera screen
    recorder=$pid
    start run.sender.log "${@:4}" uepcast-sender --input camera --to "$1" --key-file link.key \
        --stats run.sender.json --codec "$2" "${flags[@]}"
}

await_recording() { wait "$recorder" || fail "$(tail run.*.log)"; }

# finish_run NAME: ends the programs, and sets $figures to the score, as JSON.
finish_run() {
    stop_all
    figures=$(rig score clip.y4m recording "$scored_from" "$scored_to")
    echo "$figures" >run.score.json
    keep_logs "$1"
    rm recording
}

# keep_logs NAME: moves a run's files to $LOGS, or removes them.
keep_logs() {
    local file
    for file in ${LOGS:+run.*}; do cp "$file" "$LOGS/${1//\//_}${file#run}"; done
    rm run.*
}

print_heading() { echo 'PSNR, dB  frozen, %  pictures/s  delay, ms: median    95 %'; }

print_figures() {
    local psnr frozen pictures median p95 unreadable
    read -r psnr frozen pictures median p95 unreadable < <(jq -r '[.psnr_db, .frozen_percent, .pictures_per_s,
        (.delay_median_ms, .delay_p95_ms | if . then round else "-" end), .unreadable] | @tsv' <<<"$figures")
    printf '%8.1f %10.1f %11.1f %18s %7s' "$psnr" "$frozen" "$pictures" "$median" "$p95"
    [ "$unreadable" -eq 0 ] || printf '  (%d unreadable bar codes)' "$unreadable"
    echo
}
