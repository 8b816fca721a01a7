# shellcheck shell=bash
# Drives a headless Chromium by its DevTools pipe. Needs tools/trial.sh. Works in the present folder.

# browser_call METHOD PARAMETERS: prints the result, as JSON.
browser_call() {
    local id=$((RANDOM + 1)) message
    jq -cjn --arg method "$1" --argjson params "$2" --arg session "${browser_session:-}" \
        "{id: $id, \$method, \$params} + if \$session == \"\" then {} else {sessionId: \$session} end" >&"$to_browser"
    printf '\0' >&"$to_browser"
    while IFS= read -rd '' -t "${BROWSER_WAIT_S:-60}" message <&"$from_browser"; do
        [[ $message != "{\"id\":$id,"* ]] || { jq -ce .result <<<"$message" && return; } || break
    done
    fail "Chromium did not do $1: $message"
}

# browser_open URL WIDTH HEIGHT
browser_open() {
    local target flags=(--headless --disable-gpu --no-first-run --disable-background-networking --disable-component-update
        --no-proxy-server --user-data-dir="$PWD/browser" --remote-debugging-pipe)
    [ "$(id -u)" -ne 0 ] || flags+=(--no-sandbox)
    if [ -z "${to_browser:-}" ]; then
        mkfifo browser.in browser.out
        exec {to_browser}<>browser.in {from_browser}<>browser.out
        # shellcheck disable=SC2016 # the inner shell expands it
        start browser.txt env HOME="$PWD" XDG_CONFIG_HOME="$PWD" sh -c 'exec chromium "$@" 3<browser.in 4>browser.out' - "${flags[@]}"
        target=$(browser_call Target.createTarget '{"url": "about:blank"}')
        browser_session=$(browser_call Target.attachToTarget "$(jq '.flatten = true' <<<"$target")" | jq -r .sessionId)
    fi
    browser_call Emulation.setDeviceMetricsOverride "{\"width\": $2, \"height\": $3, \"deviceScaleFactor\": 1, \"mobile\": false}" >/dev/null
    browser_call Page.navigate "{\"url\": \"$1\"}" >/dev/null
}

# browser_run SCRIPT: prints its value, or that of its promise, as JSON.
browser_run() {
    browser_call Runtime.evaluate "$(jq -n --arg expression "$1" '{$expression, awaitPromise: true, returnByValue: true, userGesture: true}')" |
        jq -c '.result | .value // .description // false'
}

browser_says() { [ "$(browser_run "$1")" = true ]; }

browser_photograph() { browser_call Page.captureScreenshot '{}' | jq -r .data | base64 -d >"$1"; }
