# shellcheck shell=bash
# What tests of several sites share. A site is a local store in the folder of its name.

# at SITE ARGUMENT...: runs sherd there.
at() {
    sherd "${@:2}" --store "$1"
}

# new_sites NAME...: each is a site of every other.
new_sites() {
    local site other
    expect 0 at "$1" init --no-passphrase --width 4 --supernodes 2
    for site in "${@:2}"; do expect 0 at "$site" init --no-passphrase --width 6 --supernodes 1 --like "$1"; done
    for site; do
        for other; do [[ $site == "$other" ]] || expect 0 at "$site" site add "$other" "$other"; done
    done
}

# obey_deletions SITE...: without the usual delay.
obey_deletions() {
    local site
    for site; do expect 0 at "$site" site set --deletions obey; done
}

# put_at SITE NAME SIZE: saves a new file of that name.
put_at() {
    random_file "$2" "$3"
    expect 0 at "$1" put "$2" "$2"
}

assert_gets_at() {
    local name
    for name in "${@:2}"; do
        expect 0 at "$1" get "$name"
        # shellcheck disable=SC2154 # test.sh sets it
        cmp "$name" "$out"
    done
}

# assert_lists SITE TEXT: the series there, in brackets if the data is not.
assert_lists() {
    expect 0 at "$1" snapshots --json
    assert_equal "$(json 'map(if .here then .name else "[\(.name)]" end) | sort | join(" ")')" "$2"
}

used_at() {
    at "$1" status --json | jq '[.disks[].used_bytes] | add'
}
