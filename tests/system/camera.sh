#!/bin/bash
# V4L2 capture from the kernel's own test camera.
# shellcheck source=tests/system/guest.sh
. "$(dirname "$0")/guest.sh"

boot 900 / "$ROOT/tests/system/camera-guest.sh" BUILD="$BUILD"
