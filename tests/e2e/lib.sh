# shellcheck shell=bash
# Helpers for tests of the real programs. A script defines functions named test_*, then calls
# run_tests. Each runs in a subshell with `set -e`, in an empty folder of its own.

ROOT=$(realpath "$(dirname "${BASH_SOURCE[0]}")/../..")
BUILD=${BUILD:-$ROOT/build}
FOOTAGE=/usr/lib/python3/dist-packages/imageio/resources/images/cockatoo.mp4
PATH=$BUILD/asan:$PATH
# shellcheck source=tools/trial.sh
. "$ROOT/tools/trial.sh"

# Tests that judge pictures delivered in real time need the programs built without sanitizers.
use_fast_build() { PATH=$BUILD:$PATH; }

# make_clip FRAMES [SIZE]: real footage as clip.y4m, at 30 frames/s.
make_clip() {
    ffmpeg -v error -i "$FOOTAGE" -frames:v "$1" -vf "scale=${2:-160x90},setpts=N/30/TB" -r 30 \
        -pix_fmt yuv420p clip.y4m
}

# expect_error PATTERN COMMAND...: a non-zero exit and one line that matches.
expect_error() {
    local pattern=$1
    shift
    if "$@" >/dev/null 2>error.txt; then fail "succeeded: $*" || return; fi
    { [ "$(wc -l <error.txt)" -eq 1 ] && grep -qE -- "$pattern" error.txt; } ||
        fail "expected one line with '$pattern', got: $(cat error.txt)"
}

# expect_json FILE FILTER: the jq FILTER, given the file's objects as one array, yields true.
expect_json() { jq -es "$2" "$1" >/dev/null || fail "$1 fails $2; it ends: $(tail -n 1 "$1")"; }

run_tests() {
    local name folder status
    for name in $(compgen -A function "test_${CASE:-}"); do
        folder=$(mktemp -d)
        (
            set -e
            trap stop_all EXIT
            cd "$folder"
            "$name"
        ) >"$folder.out" 2>&1
        status=$?
        if [ $status -eq 0 ]; then
            echo "ok - $name"
        else
            echo "not ok - $name"
            tail -n 12 "$folder.out" "$folder"/*.log 2>/dev/null | sed 's/^/# /'
        fi
        rm -rf "$folder" "$folder.out"
    done
}
