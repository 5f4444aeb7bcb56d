#!/usr/bin/env bash
# The commands of the README and the guides do what they say.
# shellcheck source=../support/mount.sh
source "$(dirname "$0")/../support/mount.sh"
# shellcheck source=../support/guides.sh
source "$(dirname "$0")/../support/guides.sh"
use_private_machine "$@"
[[ ! ${SHERD_TEST_OWNS_NETWORK:-} ]] || SHERD_TEST_MAY_MOUNT=1

# follow PAGE HEADING: /mnt is a folder of the test's.
follow() {
    commands_of "$@" | sed "s,/mnt/,$PWD/mnt/,g" >script
    expect 0 bash script
}

new_user() {
    export SHERD_PASSPHRASE=secret SHERD_STORE=$HOME/sherd-store
    mkdir -p "$HOME"/Documents/cache mnt
    echo first >"$HOME/Documents/notes.txt"
    random_file "$HOME/Documents/photo" 300K
    cp -a "$HOME/Documents" original
}

begin_with_a_backup() {
    new_user
    follow README.md "First use"
    assert_same_tree original "$HOME/restored"
}

test_everyday_use() {
    begin_with_a_backup
    rm -r "$HOME/restored"
    echo second >"$HOME/Documents/notes.txt"
    sqlite3 "$HOME/shop.db" 'create table t(n); insert into t values (42)'
    follow docs/everyday.md "Back up"
    follow docs/everyday.md "Find and restore"
    assert_equal "$(cat "$HOME"/{notes.old,restored/notes.txt} | xargs)" "second first"
    assert_equal "$(sqlite3 "$HOME/shop-copy.db" 'select n from t')" 42
    follow docs/everyday.md "Delete, or prevent it"
    assert_snapshot_count 2
    follow docs/everyday.md "Check"
    need_fuse
    follow docs/everyday.md "Browse"
    assert_contains "$out" notes.txt
}

# assert_history: both generations have come over, with their dates.
assert_history() {
    expect 0 sherd snapshots --json
    assert_equal "$(json 'map(.time) | join(" ")')" "2020-01-02T03:04:05Z 2021-01-02T03:04:05Z"
    assert_restores "$(json '.[0].snapshot')" original
    assert_restores documents "$HOME/Documents"
}

test_moving_from_restic() {
    new_user
    new_store
    export RESTIC_REPOSITORY=$PWD/restic RESTIC_PASSWORD=old
    restic init
    restic backup --time '2020-01-02 03:04:05' "$HOME/Documents"
    echo second >"$HOME/Documents/notes.txt"
    restic backup --time '2021-01-02 03:04:05' "$HOME/Documents"
    follow docs/moving.md "From restic"
    assert_history
}

test_moving_from_borg() {
    new_user
    new_store
    export BORG_REPO=$PWD/borg
    borg init --encryption none
    borg create --timestamp 2020-01-02T03:04:05 '::the first' "$HOME/Documents"
    echo second >"$HOME/Documents/notes.txt"
    borg create --timestamp 2021-01-02T03:04:05 ::second "$HOME/Documents"
    TZ=Asia/Tokyo follow docs/moving.md "From borg"
    assert_history
}

test_a_disk_fails() {
    begin_with_a_backup
    rm -r mnt/b
    follow docs/failures.md "A disk"
    rm -r mnt/c
    assert_restores documents original
}

test_the_machine_of_a_local_store_fails() {
    begin_with_a_backup
    rm -r "$SHERD_STORE" "$HOME/Documents" "$XDG_CACHE_HOME"
    follow docs/failures.md "The machine of a local store"
    assert_same_tree original "$HOME/Documents"
}

test_a_site_is_lost() {
    begin_with_a_backup
    follow docs/everyday.md "Keep a copy elsewhere"
    rm -r "$SHERD_STORE" "$HOME/Documents" mnt/[a-d]
    follow docs/failures.md "A site"
    assert_same_tree original "$HOME/Documents"
    rm -r mnt/usb
    assert_restores documents original
}

# fill_store: leaves documents that do not fit.
fill_store() {
    local _
    new_user
    new_store --disk=mnt/{a,b,c,d}/sherd=12M
    for _ in {1..20}; do
        random_file "$HOME/Documents/photo" 6M
        sherd backup --name documents "$HOME/Documents" 2>"$err" || break
    done
    assert_contains "$err" full
}

test_a_full_store_is_thinned_out() {
    fill_store
    follow docs/failures.md "A full disk or store"
    expect 0 sherd backup --name documents "$HOME/Documents"
}

test_a_full_store_gets_more_disks() {
    fill_store
    follow docs/failures.md "Or add disks"
    expect 0 sherd backup --name documents "$HOME/Documents"
    expect 0 sherd status --json
    assert_json '.survives_disks >= 1'
}

test_a_trial_cluster_loses_a_node_and_its_passphrase() {
    new_user
    cluster=$HOME/trial
    follow docs/cluster.md "A trial on one machine"
    new_cluster
    signal_member KILL node-2
    expect 0 sherd cluster add "$cluster"
    follow docs/failures.md "A node"
    signal_member KILL node-3
    assert_restores documents original

    echo another >"$HOME/new-passphrase"
    follow docs/failures.md "A lost passphrase"
    cp "$HOME/new-passphrase" "$cluster/passphrase"
    signal_member KILL proxy-1
    expect 0 sherd cluster start "$cluster" proxy-1
    assert_restores documents original
}

test_no_command_of_a_guide_goes_untried() {
    local page heading
    cd "$repository"
    for page in README.md docs/{cluster,console,everyday,failures,install,moving}.md; do
        while read -r heading; do
            # Those are the two that build and test.
            [[ $heading != Sherd ]] || continue
            grep -qF "$page \"$heading\"" tests/docs/guides_test.sh tests/packages/machines.sh ||
                fail "no test follows '$heading' of $page"
        done < <(awk '/^```/ { in_block = !in_block } /^```sh/ { print heading }
            !in_block && sub(/^#+ /, "") { heading = $0 }' "$page")
    done
}

test_every_link_and_source_file_that_the_manual_names_exists() {
    local page link target anchor
    cd "$repository"
    for page in README.md docs/*.md docs/*/*.md; do
        while read -r link; do
            target=$(dirname "$page")/${link%%#*} anchor=${link#*#}
            [[ $link != \#* ]] || target=$page
            [[ -e $target ]] || fail "$page links to $link"
            [[ $link != *\#* ]] || sed -n 's/^#\+ //p' "$target" | tr 'A-Z ' 'a-z-' | tr -cd 'a-z0-9\n-' |
                grep -xF -- "$anchor" >/dev/null || fail "$page links to $link"
        done < <(grep -oP '\]\(\K(?!http)[^)]+' "$page")
    done
    while read -r target; do
        [[ -e src/$target ]] || fail "there is no src/$target"
    done < <(grep -oP '`\K[a-z]+/[a-z_]+\.c' docs/internals/contributing.md)
    bench/chart | cmp - docs/speed.svg
}

run_tests "$@"
