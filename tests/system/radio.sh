#!/bin/bash
# Raw 802.11 between simulated radios, and SLIP on a noisy line.
# shellcheck source=tests/system/guest.sh
. "$(dirname "$0")/guest.sh"

boot 900 / "$ROOT/tests/system/radio-guest.sh" BUILD="$BUILD"
