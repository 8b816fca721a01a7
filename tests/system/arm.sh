#!/bin/bash
# The package, cross-built for arm64 and armhf; video through both daemons under qemu-user, and
# against this machine's own.
# shellcheck source=tests/system/guest.sh
. "$(dirname "$0")/guest.sh"
# shellcheck source=tests/e2e/lib.sh
. "$ROOT/tests/e2e/lib.sh"
use_fast_build

declare -A emulator=([arm64]=qemu-aarch64 [armhf]=qemu-arm)
declare -A compiler=([arm64]=gcc-aarch64-linux-gnu [armhf]=gcc-arm-linux-gnueabihf)

# enter_root ARCHITECTURE: one of this machine's kind, with the other's libraries. It is kept for the next time.
enter_root() {
    guest=$BUILD/$1-root
    if [ ! -e "$guest/ready" ]; then
        rm -rf --one-file-system "$guest"
        make_root "$guest" "$SUITE" --architectures="$(dpkg --print-architecture),$1" \
            --include="make,debhelper,pkg-config,qemu-user,${compiler[$1]},$(packages_of build ":$1" | sed 's/^gcc[^,]*,//')"
        touch "$guest/ready"
    fi
    rm -rf "$guest/trial" && mkdir "$guest/trial" && cd "$guest/trial" || return
}

# build_package ARCHITECTURE: leaves it in the build folder, and unpacked in the guest's /opt.
build_package() {
    rm -rf "$guest/src" "$guest/opt/$1" && mkdir -p "$guest/src/uepcast"
    (cd "$ROOT" && cp -a Makefile README.md LICENSE mk common sender receiver tools conf systemd docs debian "$guest/src/uepcast")
    # shellcheck disable=SC2016 # the inner shell expands them
    env -u MAKEFLAGS -u MAKELEVEL -u BUILD unshare -m sh -c 'mount -t proc proc "$0/proc" && exec chroot "$0" "$@"' \
        "$guest" env -C /src/uepcast WERROR=-Werror EMULATOR="${emulator[$1]}" \
        dpkg-buildpackage -b -us -uc -d --host-arch "$1" >build.log 2>&1 || fail "$(grep -v -- -std=c11 build.log | tail -n 8)"
    cp "$guest/src/uepcast_"*"_$1.deb" "$BUILD/"
    dpkg -x "$BUILD/uepcast_"*"_$1.deb" "$guest/opt/$1"
}

# on ARCHITECTURE PROGRAM FLAG...
on() {
    [ "$1" != here ] || exec "${@:2}"
    exec chroot "$guest" env -C "${PWD#"$guest"}" XDG_RUNTIME_DIR=. "${emulator[$1]}" \
        "/opt/$1/usr/bin/$2" "${@:3}"
}

# carry FROM TO CODEC: over a link that loses packets, so that parity is used.
carry() {
    local name=$1-$2-$3
    port=$(free_port)
    start "$name.receiver.log" on "$2" uepcast-receiver --listen "127.0.0.1:$port" --key-file link.key \
        --stats "$name.receiver.json" --stats-interval 100ms --output "$name.y4m"
    receiver=$pid
    wait_for 60 port_is_bound "$port"
    start_link "$name" "$port" --channel loss=0.1
    start "$name.sender.log" on "$1" uepcast-sender --input still.y4m --loop --codec "$3" --to "127.0.0.1:$link_port" \
        --key-file link.key --bitrate 150k --latency 2s --repair=false --stats "$name.sender.json"
    wait_for 90 expect_json "$name.receiver.json" 'last | .frames_shown >= 12 and .packets_lost > 0 and .proven
        and (.codec == "h264" or .frames_predicted >= 12)'
    stop "$pid"
    stop "$link"
    stop "$receiver"
    uepcast compare still.y4m "$name.y4m" --loop --json --skip 1s >"$name.json"
    expect_json "$name.json" 'last | .frames > 5 and .psnr_db > 35'
    expect_json "$name.sender.json" 'last | (.references_refused // 0) == 0'
}

try_architecture() {
    enter_root "$1"
    build_package "$1"
    uepcast keygen >link.key
    ffmpeg -nostdin -v error -i "$FOOTAGE" -frames:v 1 -s 96x54 -r 5 -pix_fmt yuv420p still.y4m
    carry "$1" "$1" jpeg2000
    carry "$1" here h264
    carry here "$1" h264
    carry "$1" here jpeg2000
    carry here "$1" jpeg2000
}

test_arm64() { try_architecture arm64; }
test_armhf() { try_architecture armhf; }

run_tests
