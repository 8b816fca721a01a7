#!/bin/bash
# Usage: debian13.sh MAKE_ARGUMENT...
# Runs make on a copy of the tree, in a Debian 13 root that is kept for the next time.
set -euo pipefail
# shellcheck source=tests/system/guest.sh
. "$(dirname "$0")/guest.sh"

guest=$BUILD/debian13-root
if [ ! -e "$guest/ready" ]; then
    echo "Making a Debian 13 root in $guest"
    rm -rf --one-file-system "$guest"
    make_root "$guest" trixie --include="make,mount,$(packages_of build)"
    touch "$guest/ready"
fi
mkdir -p "$guest/src"
find "$guest/src" -mindepth 1 -maxdepth 1 ! -name build -exec rm -rf {} +
(cd "$ROOT" && cp -a Makefile README.md LICENSE .ci mk common sender receiver tools tests conf systemd docs debian "$guest/src")

# The tests make user namespaces, which a chroot may not. The mounts end with this namespace.
# shellcheck disable=SC2016 # the inner shell expands them
exec env -u MAKEFLAGS -u MAKELEVEL -u BUILD unshare -m sh -ec '
    mount --bind "$0" "$0"
    for folder in proc sys dev; do mount --rbind /$folder "$0/$folder"; done
    cd "$0" && pivot_root . mnt && umount -l /mnt
    exec make -C /src --no-print-directory "$@"' "$guest" "$@"
