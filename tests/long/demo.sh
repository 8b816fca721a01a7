#!/bin/bash
# The demo on a host that is slow to start programs.
# shellcheck source=tests/e2e/lib.sh
. "$(dirname "$0")/../e2e/lib.sh"

test_the_demo_waits_for_a_sender_that_starts_late() {
    use_fast_build
    mkdir slow
    cat >slow/uepcast-sender <<END
#!/bin/sh
! mkdir "$PWD/delayed" 2>/dev/null || sleep 12
exec "$BUILD/uepcast-sender" "\$@"
END
    chmod +x slow/uepcast-sender
    PATH=$PWD/slow:$PATH "$ROOT/tools/demo" "$FOOTAGE" demo >printed.txt
    [ -d delayed ]
    grep -qE '^ +[0-9]+s .* dB$' printed.txt
    [ "$(probe demo/comparison.png width)" = 1952 ]
    [ "$(probe demo/received.y4m width,height)" = 1280,720 ]
}

run_tests
