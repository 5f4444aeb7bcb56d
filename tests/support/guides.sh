# shellcheck shell=bash
# Turns a part of the manual into a script.

# commands_of PAGE HEADING: prints the sh blocks under that heading. A line whose comment says
# "exits N" must do so, and every other must succeed.
commands_of() {
    # shellcheck disable=SC2016,SC2154 # a script for another shell; test.sh sets the repository
    awk -v heading="$2" '
        BEGIN {
            print "set -eo pipefail"
            print "exits() { local got=0; \"${@:2}\" || got=$?; ((got == $1)); }"
        }
        /^```/ { in_block = !in_block; is_shell = $0 == "```sh"; next }
        !in_block && sub(/^#+ /, "") { is_wanted = $0 == heading }
        in_block && is_shell && is_wanted {
            if (match($0, /# exits [0-9]/))
                $0 = substr($0, RSTART + 2, 7) " " $0
            print
            lines++
        }
        END { if (!lines) print "echo the manual has no such commands >&2; exit 1" }' "$repository/$1"
}
