# shellcheck shell=bash
_sherd() {
    mapfile -t COMPREPLY < <("$1" --complete "${COMP_WORDS[@]:1:COMP_CWORD-1}" "$2" 2>/dev/null)
    COMPREPLY=("${COMPREPLY[@]%%:*}")
}
complete -o default -F _sherd sherd
