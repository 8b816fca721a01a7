#!/bin/bash
# The package on a fresh Debian root, under real systemd.
# shellcheck source=tests/system/uml.sh
. "$(dirname "$0")/uml.sh"

package=$(echo "$BUILD"/uepcast_*.deb)
if lintian --fail-on error "$package"; then echo 'ok - lintian'; else echo 'not ok - lintian'; fi

guest=$(mktemp -d)
trap 'rm -rf --one-file-system "$guest"' EXIT
sources=/etc/apt/sources.list.d/debian.sources
[ -e $sources ] || sources=/etc/apt/sources.list
# shellcheck source=/dev/null
suite=$(. /etc/os-release && echo "$VERSION_CODENAME")
# The guest has no network, so it gets the package's dependencies beforehand.
needs=$(dpkg-deb -f "$package" Depends | sed 's/ *([^)]*)//g; s/ *|[^,]*//g; s/ //g')
mmdebstrap --quiet --variant=apt --include="systemd,systemd-sysv,dbus,jq,$needs" "$suite" "$guest/root" $sources || exit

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
boot 300 rootflags="$guest/root" rw init=/lib/systemd/systemd systemd.unit=trial.service systemd.show_status=0
