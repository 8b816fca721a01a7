# shellcheck shell=bash
# Helpers for tests of the real programs. A script defines functions named test_*, then calls
# run_tests. Each runs in a subshell with `set -e`, in an empty folder of its own. If $KEEP is set, the
# folder of a test that fails is kept.
#
# The host may stall for a second or two at any moment, and that must fail no test. So a test waits for a
# condition and never for a time, and allows for what the daemons are meant to do after a stall:
# - A sender that encodes a file skips the frames that are overdue, and the others keep their times.
# - A sender that copies a file, or reads one from a pipe, skips none and gives the rest later times.
# - A receiver repeats its last picture in place of those that are overdue.

ROOT=$(realpath "$(dirname "${BASH_SOURCE[0]}")/../..")
BUILD=${BUILD:-$ROOT/build}
FOOTAGE=$BUILD/footage/cockatoo.mp4
PATH=$BUILD/asan:$BUILD:$PATH
# shellcheck source=tools/trial.sh
. "$ROOT/tools/trial.sh"

# Tests that judge pictures delivered in real time need the programs built without sanitizers.
use_fast_build() { PATH=$BUILD:$PATH; }

# make_clip FRAMES [SIZE]: real footage as clip.y4m, at 30 frames/s.
make_clip() {
    ffmpeg -nostdin -v error -i "$FOOTAGE" -frames:v "$1" -vf "scale=${2:-160x90},setpts=N/30/TB" -r 30 \
        -pix_fmt yuv420p clip.y4m
}

# make_h264 FILE SECONDS FLAG...: real footage with B-frames, in groups of a second.
make_h264() {
    ffmpeg -nostdin -v error -i "$FOOTAGE" -an -t "$2" -vf scale=320:180 -pix_fmt yuv420p -c:v libx264 -preset veryfast \
        -g 20 -x264-params bframes=3:b-adapt=0:scenecut=0 "${@:3}" "$1"
}

# expect_error PATTERN COMMAND...: a non-zero exit and one line that matches.
expect_error() {
    local pattern=$1
    shift
    if "$@" >/dev/null 2>error.txt; then fail "succeeded: $*" || return; fi
    { [ "$(wc -l <error.txt)" -eq 1 ] && grep -qE -- "$pattern" error.txt; } ||
        fail "expected one line with '$pattern', got: $(cat error.txt)"
}

# expect_json FILE FILTER: the jq FILTER, given the file's objects as one array, yields true. An empty file fails.
expect_json() { jq -es "length > 0 and ($2)" "$1" >/dev/null || fail "$1 fails $2; it ends: $(tail -n 1 "$1")"; }

# start_sender NAME PORT FLAG...: to a receiver on loopback. Writes NAME.sender.{log,json}; sets $sender.
start_sender() {
    local name=$1 port=$2
    shift 2
    start "$name.sender.log" uepcast-sender --to "127.0.0.1:$port" --key-file link.key --latency 500ms \
        --stats "$name.sender.json" --stats-interval 100ms "$@"
    # shellcheck disable=SC2034 # for the caller
    sender=$pid
}

# listen NAME FLAG...: a receiver on a free port, which is left in $port.
listen() {
    port=$(free_port)
    start_receiver "$1" "$port" --stats-interval 100ms "${@:2}"
}

# await FILE FILTER: until the last line of statistics passes the jq FILTER.
await() { wait_for 20 expect_json "$1" "last | $2"; }

# flows NAME: until that receiver has recovered ten more frames.
flows() {
    local before
    before=$(last "$1.receiver.json" 'frames_whole // 0' 2>/dev/null) || :
    await "$1.receiver.json" ".frames_whole > ${before:-0} + 10"
}

# No frame of a short clip falls due within this latency, so a stall loses none. With a return path it costs no
# time either: the sender ends once it has sent everything, and a receiver that is stopped writes all that it holds.
LONG_LATENCY=10s

# send_whole NAME PORT FLAG...: runs a sender to the end of its input, and then stops $receiver.
send_whole() {
    timeout 60 uepcast-sender --to "127.0.0.1:$2" --key-file link.key --latency $LONG_LATENCY \
        --stats "$1.sender.json" "${@:3}" 2>"$1.sender.log" || fail "$(cat "$1.sender.log")"
    await "$1.receiver.json" '.state == "ended"'
    stop "$receiver"
}

# stop_after NAME FRAMES: stops $sender once it has sent that many frames, and then $receiver.
stop_after() {
    await "$1.sender.json" ".frames_sent >= $2"
    stop "$sender"
    await "$1.receiver.json" '.state == "ended"'
    stop "$receiver"
}

# expect_most_pictures NAME SOURCE DB: of the pictures that the receiver has shown in NAME.y4m, two in three reach that
# PSNR. The source may have been sent in a loop.
expect_most_pictures() {
    local good shown
    shown=$(last "$1.receiver.json" frames_shown)
    uepcast compare "$2" "$1.y4m" --loop --offset "$(last "$1.receiver.json" first_frame)" --skip 0 --no-ssim \
        --per-frame "$1.csv" >/dev/null
    good=$(awk -F, -v floor="$3" 'NR > 1 && $2 >= floor { good++ } END { print good + 0 }' "$1.csv")
    ((good > 0 && 3 * good >= 2 * shown)) || fail "$1: only $good of $shown pictures reach $3 dB"
}

holds_bytes() { [ "$(stat -c %s "$1")" -gt "$2" ]; }
resident_kb() { awk '/^VmRSS/ { print $2 }' "/proc/$1/status"; }
descriptors() { find "/proc/$1/fd" -mindepth 1 | wc -l; }

# probe FILE ENTRIES: what ffprobe says of its video, having decoded it all.
probe() { ffprobe -v error -count_frames -show_entries "stream=$2" -of csv=p=0 "$1"; }

# digests FILE: one line for each decoded picture.
digests() { ffmpeg -nostdin -v error -i "$1" -an -fps_mode passthrough -f framemd5 - | awk -F, '!/^#/ { print $6 }'; }

# same_pictures A B: both show exactly the same pictures in the same order, however long each stays.
same_pictures() {
    local first
    first=$(digests "$1" | uniq)
    [[ -n $first && $first = "$(digests "$2" | uniq)" ]] || fail "$2 does not show the pictures of $1"
}

# packet_times FILE: in seconds, in the order of decoding.
packet_times() { ffprobe -v error -select_streams v -show_entries packet=pts_time -of default=nw=1:nk=1 "$1"; }

# same_steps SOURCE COPY: the times of their frames advance alike, to within 2 ms. One step in five may differ, for
# the sake of stalls, but none may be 50 ms shorter.
same_steps() {
    paste <(packet_times "$1") <(packet_times "$2") | awk '
        { change = NR > 1 ? $2 - $1 - offset : 0; offset = $2 - $1 }
        change ^ 2 > 0.002 ^ 2 { print; changed++ }
        NF != 2 || change < -0.05 { bad = 1 }
        END { exit bad || !NR || changed > NR / 5 }' || fail "$2 does not keep the times of $1"
}

run_tests() {
    local name folder status
    for name in $(compgen -A function "test_${CASE:-}"); do
        folder=$(mktemp -d)
        (
            set -eE
            trap 'echo "line $LINENO: $BASH_COMMAND" >&2' ERR
            trap stop_all EXIT
            cd "$folder"
            export XDG_RUNTIME_DIR=$folder
            "$name"
        ) >"$folder.out" 2>&1
        status=$?
        if [ $status -eq 0 ]; then
            echo "ok - $name"
        else
            echo "not ok - $name"
            { grep -v '^uepcast-' "$folder.out" | tail -n 8; grep -hsE 'warning|ERROR|SUMMARY|runtime error|cannot' "$folder"/*.log | tail -n 6; } | sed 's/^/# /'
            [ -z "${KEEP:-}" ] || { echo "# its files are kept in $folder" && continue; }
        fi
        rm -rf "$folder" "$folder.out"
    done
}
