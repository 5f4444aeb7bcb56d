#!/usr/bin/env bash
# The commands of the README and the guides do what they say.
# shellcheck source=../../support/mount.sh
source "$(dirname "$0")/../../support/mount.sh"
# shellcheck source=../../support/guides.sh
source "$(dirname "$0")/../../support/guides.sh"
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
    follow docs/guide/back-up.md "Create a store and back up a folder"
}

# Leaves two snapshots of the documents, and one of a database.
begin_with_a_history() {
    begin_with_a_backup
    echo second >"$HOME/Documents/notes.txt"
    sqlite3 "$HOME/shop.db" 'create table t(n); insert into t values (42)'
    follow docs/guide/back-up.md "Back up again, and leave files out"
    follow docs/guide/back-up.md "Back up a database"
}

test_the_readme_restores_without_a_disk() {
    new_user
    follow README.md "Back up, lose a disk, restore"
    assert_contains "$out" "The store is degraded, and everything can still be restored."
    assert_same_tree original "$HOME/restored"
}

test_files_and_a_database_are_restored() {
    begin_with_a_history
    follow docs/guide/restore.md "Restore the newest backup"
    follow docs/guide/restore.md "Find an older version"
    follow docs/guide/restore.md "Print one file, or a database dump"
    assert_equal "$(cat "$HOME"/{restored/notes.txt,older/notes.txt,notes.copy} | xargs)" "second first second"
    assert_equal "$(sqlite3 "$HOME/shop-copy.db" 'select n from t')" 42
    need_fuse
    follow docs/guide/restore.md "Browse snapshots as folders"
    assert_contains "$out" notes.txt
}

test_a_rule_keeps_what_the_guide_says() {
    local time
    new_user
    new_store
    for time in 2020-{10-15,10-31,11-30,12-20,12-28,12-31}T02:00 2020-12-31T14:00 2021-01-02T09:45; do
        expect 0 sherd backup --name documents --time "$time" "$HOME/Documents"
    done
    follow docs/guide/keep-and-delete.md "Delete old backups by a rule"
    expect 0 sherd snapshots --json
    assert_equal "$(json 'map(.time[5:13]) | join(" ")')" "11-30T02 12-28T02 12-31T14 01-02T09"
    follow docs/guide/keep-and-delete.md "Lock a snapshot against deletion"
    follow docs/guide/keep-and-delete.md "See what was deleted"
    assert_contains "$out" "locked documents@"
    follow docs/guide/keep-and-delete.md "See what takes the space"
}

test_partial_snapshots_do_not_replace_a_complete_one() {
    local _
    new_user
    new_store
    expect 0 as_user sherd backup --name documents "$HOME/Documents"
    chmod 0 "$HOME/Documents/notes.txt"
    for _ in 1 2 3; do expect 3 as_user sherd backup --name documents "$HOME/Documents"; done
    follow docs/guide/keep-and-delete.md "A worse snapshot never replaces a better one"
    assert_equal "$(cut -d ' ' -f 1 "$out" | xargs)" "keep forget forget keep Would"
}

test_a_store_is_monitored() {
    begin_with_a_backup
    follow docs/guide/monitoring.md "Check its health"
    follow docs/guide/monitoring.md "Read and repair everything"
    [[ ${SHERD_TEST_OWNS_NETWORK:-} ]] || skip "the console's port needs a network of its own"
    no_proxy=127.0.0.1 follow docs/guide/monitoring.md "Watch it in a browser"
    assert_contains "$out" "sherd_health 0"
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
    follow docs/guide/moving-from-restic-or-borg.md "Copy the history from restic"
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
    TZ=Asia/Tokyo follow docs/guide/moving-from-restic-or-borg.md "Copy the history from borg"
    assert_history
}

test_disks_are_added_removed_and_made_stronger() {
    begin_with_a_backup
    follow docs/guide/disks.md "Add a disk"
    follow docs/guide/disks.md "Take a disk out"
    follow docs/guide/disks.md "Survive more failures"
    rm -r mnt/[a-c]
    assert_restores documents original
}

test_a_disk_fails() {
    begin_with_a_backup
    rm -r mnt/b
    follow docs/guide/disk-failure.md "A disk died"
    rm -r mnt/c
    assert_restores documents original
}

test_a_disk_returns() {
    begin_with_a_backup
    mv mnt/b unplugged
    save_random meanwhile 300K
    mv unplugged mnt/b
    follow docs/guide/disk-failure.md "A disk was only unplugged"
    rm -r mnt/c
    assert_saved meanwhile
}

test_too_many_disks_fail() {
    begin_with_a_backup
    rm -r mnt/{b,c}
    follow docs/guide/recovery.md "Too many disks are gone"
    expect 0 sherd snapshots --json
    assert_restores "$(json '.[0].snapshot')" original
}

test_the_machine_of_a_local_store_fails() {
    begin_with_a_backup
    rm -r "$SHERD_STORE" "$HOME/Documents" "$XDG_CACHE_HOME"
    follow docs/guide/recovery.md "The machine died"
    assert_same_tree original "$HOME/Documents"
}

test_a_leaked_passphrase_is_changed() {
    begin_with_a_backup
    echo another >"$HOME/new-passphrase"
    follow docs/guide/recovery.md "The passphrase has leaked"
    expect 1 sherd snapshots
    SHERD_PASSPHRASE=another assert_restores documents original
}

test_a_site_is_lost() {
    begin_with_a_backup
    follow docs/guide/copies-elsewhere.md "Copy to a USB disk"
    rm -r "$SHERD_STORE" "$HOME/Documents" mnt/[a-d]
    follow docs/guide/copies-elsewhere.md "Restore from the copy"
    assert_same_tree original "$HOME/Documents"
    rm -r mnt/usb
    assert_restores documents original
}

test_a_site_keeps_an_evicted_snapshot() {
    begin_with_a_history
    follow docs/guide/copies-elsewhere.md "Copy to a USB disk"
    follow docs/guide/copies-elsewhere.md "See where each backup is"
    assert_contains "$out" "[here, drawer]"
    follow docs/guide/copies-elsewhere.md "Deletions reach the copy after 14 days"
    follow docs/guide/copies-elsewhere.md "Keep an old backup only in the copy"
    expect 0 sherd gc
    expect 0 sherd snapshots documents --json
    assert_json '.[0].here == false'
    assert_restores "$(json '.[0].snapshot')" original
}

test_a_cluster_is_a_site() {
    local laptop office
    begin_with_a_backup
    laptop=$SHERD_STORE
    new_cluster --like "$laptop"
    cp "$SHERD_KEY_FILE" admin.key
    office=$SHERD_STORE
    office=$office SHERD_STORE=$laptop SHERD_KEY_FILE='' follow docs/guide/copies-elsewhere.md "Copy to a cluster"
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
    follow docs/guide/disk-failure.md "Delete backups to make room"
    expect 0 sherd backup --name documents "$HOME/Documents"
}

test_a_full_store_gets_more_disks() {
    fill_store
    follow docs/guide/disk-failure.md "Add disks to make room"
    expect 0 sherd backup --name documents "$HOME/Documents"
    expect 0 sherd status --json
    assert_json '.survives_disks >= 1'
}

test_a_trial_cluster_loses_a_node_and_its_passphrase() {
    new_user
    cluster=$HOME/trial
    follow docs/guide/cluster.md "Try it on one machine"
    new_cluster
    signal_member KILL node-2
    expect 0 sherd cluster add "$cluster"
    follow docs/guide/cluster-failure.md "A node is gone for good"
    signal_member KILL node-3
    assert_restores documents original

    echo another >"$HOME/new-passphrase"
    follow docs/guide/cluster-failure.md "The passphrase is lost"
    cp "$HOME/new-passphrase" "$cluster/passphrase"
    signal_member KILL proxy-1
    expect 0 sherd cluster start "$cluster" proxy-1
    assert_restores documents original
}

test_no_command_of_a_guide_goes_untried() {
    local page heading
    cd "$repository"
    for page in README.md docs/guide/*.md; do
        while read -r heading; do
            grep -qF "$page \"$heading\"" tests/e2e/docs/guides_test.sh tests/e2e/packages/machines.sh ||
                fail "no test follows '$heading' of $page"
        done < <(awk '/^```/ { in_block = !in_block } /^```sh/ { print heading }
            !in_block && sub(/^#+ /, "") { heading = $0 }' "$page")
    done
}

test_the_readme_lists_every_page_of_the_guide_and_the_reference() {
    local page
    cd "$repository"
    for page in docs/{guide,reference}/*.md; do assert_contains README.md "]($page)"; done
}

test_every_link_and_source_file_that_the_manual_names_exists() {
    local page link target anchor
    shopt -s globstar
    cd "$repository"
    for page in *.md docs/**/*.md; do
        while read -r link; do
            target=$(dirname "$page")/${link%%#*} anchor=${link#*#}
            [[ $link != \#* ]] || target=$page
            [[ -e $target ]] || fail "$page links to $link"
            [[ $link != *\#* ]] || sed -n 's/^#\+ //p' "$target" | tr 'A-Z ' 'a-z-' | tr -cd 'a-z0-9\n-' |
                grep -xF -- "$anchor" >/dev/null || fail "$page links to $link"
        done < <(grep -oP '\]\(\K(?!http)[^)]+' "$page")
    done
    # A source path is a word in backticks that starts with a lower-case folder, or with .ci.
    for page in docs/internals/*.md; do
        while read -r target; do
            [[ -e $target ]] || fail "$page names $target, which does not exist"
        done < <(grep -oP '\x60[^\x60]+\x60' "$page" | grep -oP '[\x60 ]\K(\.ci|[a-z]+)/[\w./-]*')
    done
    bench/chart | cmp - docs/speed.svg
    bench/chart-nodes | cmp - docs/nodes.svg
}

run_tests "$@"
