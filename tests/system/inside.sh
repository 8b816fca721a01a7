# shellcheck shell=bash
# For the first process of a guest that sees this machine's files. It is emulated, so only
# function is tested there.
export PATH=/usr/sbin:/usr/bin:/sbin:/bin
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t tmpfs tmpfs /run
ln -s /proc/self/fd /dev/fd
export TMPDIR=/run XDG_RUNTIME_DIR=/run SLOWNESS=6
echo
# shellcheck source=tests/e2e/lib.sh
. "$(dirname "$0")/../e2e/lib.sh"
use_fast_build
ip link set lo up

load() { modprobe -d "$BUILD/kernel" "$@"; }

run_tests_and_halt() {
    run_tests
    echo '# finished'
    sleep 1
    echo o >/proc/sysrq-trigger
    sleep 10
}
