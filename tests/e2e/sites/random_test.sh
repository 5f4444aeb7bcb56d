#!/usr/bin/env bash
# Three sites back up, forget, evict, sync, collect and go away, in an order that a seed decides.
# SHERD_TEST_SEEDS says how many seeds to run, and SHERD_TEST_SEED the first.
# shellcheck source=../../support/store.sh
source "$(dirname "$0")/../../support/store.sh"
# shellcheck source=../../support/sites.sh
source "$(dirname "$0")/../../support/sites.sh"

sites=(a b c)

# pick VARIABLE WORD...: a subshell would not advance RANDOM.
pick() {
    local words=("${@:2}")
    printf -v "$1" %s "${words[RANDOM % ${#words[@]}]}"
}

# may_fail SITE ARGUMENT...: a refusal or an absent site is allowed, and a crash or a loss is not.
may_fail() {
    local code=0
    echo "$*"
    at "$@" >"may-$1" 2>&1 || code=$?
    ((code == 0 || code == 1 || code == 3)) || fail "'$*' exited with $code: $(<"may-$1")"
    return "$code"
}

back_up() {
    local name=s$((RANDOM % 3)) label
    { echo "$step" && seq $((RANDOM % 3 * 20000)); } >next
    expect 0 at "$1" put "$name" next --json
    label=$(json .snapshot)
    echo "$1 put $label"
    mv next "live/$label"
}

take_step() {
    local site other label deed labels=(live/*)
    pick site "${sites[@]}"
    pick other "${sites[@]}"
    pick label "${labels[@]#live/}"
    pick deed put put sync sync sync logs forget evict evict both fetch gc leave
    if [[ -d $site.away ]]; then
        mv "$site.away" "$site"
        return
    fi
    [[ -e live/$label ]] || deed=put
    case $deed in
    put) back_up "$site" ;;
    sync) may_fail "$site" sync "$other" || true ;;
    logs) may_fail "$site" sync --logs-only || true ;;
    forget) if may_fail "$site" forget "$label"; then rm "live/$label"; fi ;;
    evict) if may_fail "$site" evict "$label"; then evictions=$((evictions + 1)); fi ;;
    both)
        { may_fail "$other" evict "$label" || true; } &
        may_fail "$site" evict "$label" || true
        wait $!
        ;;
    fetch) may_fail "$site" sync --fetch "$label" || true ;;
    gc) expect 0 at "$site" gc ;;
    leave) mv "$site" "$site.away" ;;
    esac
}

assert_agreement() {
    local site label
    for site in "${sites[@]}"; do [[ -d $site ]] || mv "$site.away" "$site"; done
    for site in "${sites[@]}" "${sites[@]}"; do expect 0 at "$site" sync; done
    for site in "${sites[@]}"; do
        expect 0 at "$site" gc
        expect 0 at "$site" snapshots --json
        assert_equal "$(json '.[].snapshot' | sort)" "$(find live -type f -printf '%f\n' | sort)"
        jq --arg site "$site" 'map([.snapshot, ([.sites[].name, (select(.here) | $site)] | sort)])' "$out" >"$site.view"
        cmp a.view "$site.view"
    done
    # Each is read at one site that says it has it, with the others gone.
    for site in "${sites[@]}"; do mv "$site" "$site.away"; done
    while read -r label site; do
        mv "$site.away" "$site"
        expect 0 at "$site" get "$label"
        cmp "live/$label" "$out"
        mv "$site" "$site.away"
    done < <(jq -r '.[] | "\(.[0]) \(.[1][-1])"' a.view)
}

test_all_sites_agree_in_the_end_and_nothing_is_lost_or_revived() {
    local seed first=${SHERD_TEST_SEED:-1} step evictions=0
    for ((seed = first; seed < first + ${SHERD_TEST_SEEDS:-1}; seed++)); do
        echo "seed $seed"
        mkdir -p "$seed/live"
        cd "$seed"
        RANDOM=$seed
        new_sites "${sites[@]}"
        obey_deletions "${sites[@]}"
        for ((step = 0; step < 100; step++)); do take_step; done
        assert_agreement
        cd ..
        rm -r "$seed"
    done
    ((evictions > 0)) || fail "nothing was ever evicted"
}

run_tests "$@"
