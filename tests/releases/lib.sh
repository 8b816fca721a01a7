# shellcheck shell=bash
# Helpers for tests against a release, whose built tree is $RELEASE. A side is `old` or `new`.
# shellcheck source=tests/e2e/lib.sh
. "$(dirname "${BASH_SOURCE[0]}")/../e2e/lib.sh"
: "${RELEASE:?is not set; run make check-releases}"
use_fast_build

# old COMMAND..., new COMMAND...: a program or a function, with that side's programs first on PATH.
old() { PATH=$RELEASE/build:$PATH "$@"; }
new() { PATH=$BUILD:$PATH "$@"; }

# make_inputs FRAMES: clip.y4m; clip.mp4 for a copy, with B-frames; and its pictures as copy.y4m.
make_inputs() {
    make_clip "$1"
    ffmpeg -nostdin -v error -i clip.y4m -c:v libx264 -preset veryfast -g 10 -bf 2 clip.mp4
    ffmpeg -nostdin -v error -i clip.mp4 copy.y4m
    old uepcast keygen >link.key
}

input_for() { if [ "$1" = copy ]; then echo clip.mp4; else echo clip.y4m; fi; }

# fields FILE...: the path of every JSON field; and, unless it is null, the path with its type.
fields() {
    jq -r 'paths as $p | ($p | map(strings) | join(".")) as $name |
        $name, (getpath($p) | values | "\($name):\(type)")' "$@" | sort -u
}

# expect_kept WHAT OLD NEW: each line of the file OLD, which has some, is in NEW.
expect_kept() {
    local before lost
    before=$(sort -u "$2")
    [ -n "$before" ] || fail "the release gave no $1" || return
    lost=$(comm -23 <(echo "$before") <(sort -u "$3") | paste -sd' ')
    [ -z "$lost" ] || fail "$1 that the release has, and the present lacks: $lost"
}
