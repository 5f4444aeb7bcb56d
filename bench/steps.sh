# shellcheck shell=bash
# What the benchmarks of changes and of scale share: timed steps, and ratios held against targets.
# shellcheck source=stores.sh
source "$(dirname "${BASH_SOURCE[0]}")/stores.sh"

declare -A wall_s peak_mb added_mb

print_step() {
    printf '%-24s %8s %8s %8s %9s\n' "$@"
}

# step NAME COMMAND...: runs it, and keeps its figures under the name. A closing sync counts.
step() {
    local name=$1 before cpu_s
    before=$(store_bytes)
    sync
    timed "${@:2}" >/dev/null
    read -r "wall_s[$name]" cpu_s "peak_mb[$name]" "added_mb[$name]" _ < <(last_figures "$before")
    print_step "$name" "${wall_s[$name]}" "$cpu_s" "${peak_mb[$name]}" "${added_mb[$name]}"
}

# hold MEASURE PART WHOLE [RELATION TARGET]
hold() {
    printf '%s\t%s\t%s\t%s\t%s\n' "$1" "$2" "$3" "${4:-}" "${5:-}" >>"$scratch/ratios"
}

# run_groups GROUP...: each gets a new store. Unlocking one would hide the time and memory of the rest.
run_groups() {
    local group
    describe_machine
    echo
    print_step step wall_s cpu_s peak_MB added_MB
    for group; do
        new_store local --no-passphrase
        mkdir work
        (cd work && "group_$group")
        rm -rf work
    done
    echo
    awk -f "$bench/judge.awk" -f "$bench/ratios.awk" ratios
}
