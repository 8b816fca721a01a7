#!/bin/bash
# netem-trial on real netem. The guest sees this machine's files, read-only.
# shellcheck source=tests/system/guest.sh
. "$(dirname "$0")/guest.sh"

boot 1800 / "$ROOT/tests/system/netem-guest.sh" BUILD="$BUILD"
