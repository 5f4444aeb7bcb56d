# shellcheck shell=bash
# What the benchmark and the long check share: their options, packages, program and corpus.
set -euo pipefail
export LC_ALL=C.UTF-8
bench=$(realpath "$(dirname "${BASH_SOURCE[0]}")")
corpus=$bench/../build/corpus
scratch_parent=${TMPDIR:-/var/tmp}
# Every store is 9+3, whatever the default for its number of disks, so that the figures compare.
# shellcheck disable=SC2034 # for the scripts that source this one
readonly REDUNDANCY=3

die() {
    echo "${0##*/}: $*" >&2
    exit 1
}

# Prints the comment at the top of the running script.
usage() {
    sed -n '2,/^[^#]/ { /shellcheck/d; s/^# \?//p }' "$0"
    exit "$1"
}

# parse_options ARGUMENT...: a script adds options by defining take_option NAME VALUE.
parse_options() {
    while (($#)); do
        [[ $1 != --help ]] || usage 0
        (($# >= 2)) || usage 2 >&2
        case $1 in
        --corpus) corpus=$2 ;;
        --scratch) scratch_parent=$2 ;;
        --bin) bin=$(realpath -e "$2") ;;
        *) take_option "$1" "$2" || usage 2 >&2 ;;
        esac
        shift 2
    done
}

take_option() {
    return 1
}

# Installs, builds and fetches what is missing, and moves to a new folder that goes at exit.
prepare() {
    "$bench/../scripts/install-packages" build bench >&2
    [[ ${bin:-} ]] || bin=$("$bench/../scripts/build")
    PATH=$bin:$PATH
    "$bench/fetch-corpus" "$corpus" >&2
    corpus=$(realpath "$corpus")
    scratch=$(realpath "$(mktemp -d "$scratch_parent/sherd-bench.XXXXXX")")
    trap 'rm -rf "$scratch"' EXIT
    cd "$scratch"
    export SHERD_STORE=$scratch/store SHERD_PASSPHRASE=bench XDG_CACHE_HOME=$scratch/cache
}

describe_machine() {
    echo "$(nproc) cores, $(sed -n '/^model name/ { s/.*: //p; q }' /proc/cpuinfo)," \
        "$(df --output=fstype . | tail -n 1)"
}

# The closing sync counts, so a tool gains nothing by leaving its writes in the page cache.
timed() {
    command time --output "$scratch/usage" --format '%e %U %S %M' sh -c '"$@" && sync' sh "$@"
}

store_bytes() {
    du --summarize --block-size=1 "$SHERD_STORE" | cut -f 1
}

# last_figures STORE_BYTES_BEFORE: wall and CPU seconds, then peak, added and total MB, of what was timed.
last_figures() {
    awk -v before="$1" -v after="$(store_bytes)" '{
        printf "%.2f %.2f %.0f %.1f %.1f\n", $1, $2 + $3, $4 * 1024 / 1e6, (after - before) / 1e6,
            after / 1e6 }' "$scratch/usage"
}
