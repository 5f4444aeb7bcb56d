# shellcheck shell=bash
# What the benchmarks of clusters and of upkeep share: stores, data and rows of figures.
# shellcheck source=common.sh
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

row() {
    printf '%-11s%s\n' "$1" "$(printf ' %12s' "${@:2}")" | tee -a rows
}

# new_store local [OPTION...] | NODES
new_store() {
    drop_store
    if [[ $1 == local ]]; then
        export SHERD_STORE=$scratch/store
        sherd init --redundancy "$REDUNDANCY" "${@:2}" >/dev/null
    else
        sherd cluster up store --nodes "$1" --redundancy "$REDUNDANCY" >/dev/null
        # shellcheck disable=SC1091 # the cluster writes it
        source store/env
    fi
}

drop_store() {
    [[ ! -e $scratch/store/cluster.ini ]] || sherd cluster down "$scratch/store" >/dev/null
    rm -rf "$scratch/store" "$scratch/disks" "$XDG_CACHE_HOME"
}

# noise SEED MEBIBYTES: bytes that neither compress nor repeat, and differ for each seed.
noise() {
    head -c "$2M" /dev/zero | openssl enc -aes-128-ctr -K "$(printf '%032x' "$1")" -iv "$(printf '%032d' 0)"
}
