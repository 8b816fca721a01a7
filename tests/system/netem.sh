#!/bin/bash
# netem-trial on real netem. The guest sees this machine's files, read-only.
# shellcheck source=tests/system/uml.sh
. "$(dirname "$0")/uml.sh"

boot 900 ro init="$ROOT/tests/system/netem-guest.sh" BUILD="$BUILD"
