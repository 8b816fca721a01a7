#!/bin/bash
# The package on a fresh Debian root, under real systemd.
# shellcheck source=tests/system/guest.sh
. "$(dirname "$0")/guest.sh"

package=$(echo "$BUILD"/uepcast_*_"$(dpkg --print-architecture)".deb)
if lintian --fail-on error "$package"; then echo 'ok - lintian'; else echo 'not ok - lintian'; fi

guest=$(mktemp -d)
trap 'rm -rf --one-file-system "$guest"' EXIT
# The guest has no network, so it gets the package's dependencies beforehand.
needs=$(dpkg-deb -f "$package" Depends | sed 's/ *([^)]*)//g; s/ *|[^,]*//g; s/ //g')
make_root "$guest/root" "$SUITE" --include="systemd,systemd-sysv,udev,kmod,dbus,jq,$needs" || exit
pack_modules "$guest/root/root/camera" vivid

cp "$package" "$ROOT/tests/system/systemd-guest.sh" "$guest/root/root/"
cat >"$guest/root/etc/systemd/system/trial.service" <<END
[Unit]
Wants=basic.target dbus.service
After=basic.target dbus.service
SuccessAction=poweroff-immediate
FailureAction=poweroff-immediate
[Service]
ExecStart=/root/systemd-guest.sh
StandardOutput=tty
END
boot 1800 "$guest/root" /lib/systemd/systemd systemd.unit=trial.service systemd.show_status=0
