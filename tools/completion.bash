# shellcheck shell=bash
# Completion for the three programs. It learns flags and their choices from --help.

_uepcast() {
    local program=("$1") word=$2 previous=$3 words=
    if [ "${1##*/}" = uepcast ] && [ "$COMP_CWORD" -eq 1 ]; then
        words=$("$1" --help | sed -n 's/^  \([a-z-]*\) .*/\1/p')
    else
        [ "${1##*/}" != uepcast ] || program+=("${COMP_WORDS[1]}")
        if [[ $word == -* ]]; then
            words=$("${program[@]}" --help 2>/dev/null | sed -n 's/^  \(--[a-z-]*\).*/\1/p')
        elif [[ $previous =~ ^--[a-z-]+$ ]]; then
            words=$("${program[@]}" --help 2>/dev/null | tr -s ' \n' ' ' |
                sed -n "s/.* $previous \(NAME\|TIER\) [^:(]*: \([a-z0-9, -]*\) (default.*/\2/p" | tr -d ,)
        fi
    fi
    mapfile -t COMPREPLY < <(compgen -W "$words" -- "$word")
}

complete -o default -F _uepcast uepcast uepcast-sender uepcast-receiver
