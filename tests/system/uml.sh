# shellcheck shell=bash
# Boots a real kernel as a process, for what this machine's own may lack: systemd and netem.

ROOT=$(realpath "$(dirname "${BASH_SOURCE[0]}")/../..")
BUILD=${BUILD:-$ROOT/build}

# boot SECONDS ARGUMENT...: prints the guest's TAP lines and comments.
boot() {
    local seconds=$1 home
    shift
    home=$(mktemp -d)
    setsid -w timeout -k 5 "$seconds" linux.uml mem=1G rootfstype=hostfs uml_dir="$home" quiet con=null con0=null,fd:1 "$@" \
        </dev/null 2>&1 | tr -d '\r' >"$home/console"
    grep -aE '^(ok|not ok|#) ' "$home/console"
    grep -aq '^# finished' "$home/console" ||
        { echo 'not ok - the guest did not finish' && tail -n 20 "$home/console" | sed 's/^/# /'; }
    rm -rf "$home"
}
