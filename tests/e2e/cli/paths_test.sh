#!/usr/bin/env bash
# Paths that the shell has left alone, and paths that look remote.
# shellcheck disable=SC2088,SC2016 # the tildes and variables are meant to stay unexpanded
# shellcheck source=../../support/store.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/store.sh"

assert_only() {
    assert_equal "$(ls -A)" "$(printf '%s\n' "$@")"
}

test_a_tilde_is_the_home_folder_in_every_kind_of_path() {
    mkdir -p home/tree
    echo data | tee home/tree/{kept,left-out} >/dev/null
    echo left-out >home/excludes
    export SHERD_STORE='~/store'
    new_store --disk='~/one' --disk='~/two=1 GB'
    expect 0 sherd backup '~/tree' --exclude-file='~/excludes'
    assert_paths tree kept
    expect 0 sherd restore tree '~/restored'
    cmp home/{tree,restored}/kept
    expect 0 sherd put file '~/tree/kept'
    expect 0 sherd disk add '~/three'
    expect 0 sherd disk add '~/four' --replace='~/three'
    expect 0 sherd disk drain '~/four' --json
    assert_equal "$(json '[.disks[].path] | sort | join(" ")')" "$HOME/four $HOME/one $HOME/two"
    new_store --store='~/copy' --like='~/store'
    expect 0 sherd site add copy '~/copy' --json
    assert_equal "$(json .store)" "$HOME/copy"
    rm -r home/store
    expect 0 sherd recover --disk='~/one'
    expect_error 1 "$HOME/absent" sherd init --store='~/locked' --passphrase-file='~/absent'
    SHERD_KEY_FILE='~/absent' expect_error 1 "$HOME/absent" sherd status --store tcp://127.0.0.1:1
    assert_only cache home
}

test_a_home_folder_is_looked_up_by_name_and_without_the_variable() {
    local user folder
    IFS=: read -r user _ _ _ _ folder _ < <(getent passwd $EUID) || skip "it needs a user with a name"
    expect_error 1 " ${folder%/}/no-such-store" sherd status --store="~$user/no-such-store"
    expect_error 1 " ${folder%/}/no-such-store" env -u HOME sherd status --store='~/no-such-store'
    expect_error 2 "write ./~no-such-user/x" sherd init --no-passphrase --store='~no-such-user/x'
    assert_only
}

test_a_name_that_exists_with_its_tilde_is_taken_as_it_is() {
    new_store --store './~/old'
    echo data >'~notes'
    expect 0 sherd put notes '~notes' --store='~/old'
    assert_equal "$(sherd get notes --store './~/old')" data
    new_store --store='~/new'
    [[ -d home/new && ! -e './~/new' ]]
}

test_words_that_are_no_local_paths_keep_their_tilde() {
    new_store
    expect 0 sherd put echoed -- echo '~/x'
    assert_equal "$(sherd get echoed)" '~/x'
    mkdir -p 'tree/~'
    echo data >'tree/~/x'
    expect 0 sherd backup tree
    assert_equal "$(sherd get tree '~/x')" data
}

test_a_remote_notation_makes_no_local_folder() {
    local place
    for place in host.invalid:/x me@host.invalid:repo s3:bucket.invalid/x sftp:me@host.invalid:/x \
        b2:bucket.invalid:x rclone:remote.invalid:x :sftp:host.invalid '[::1]:x' '\\host.invalid\x' \
        '$HOME/x' '${HOME}/x'; do
        expect_error 2 "./$place for a" sherd init --no-passphrase --store "$place"
    done
    for place in ssh://host.invalid/x rest:https://host.invalid/ TCP://host.invalid:7400; do
        SHERD_STORE=$place expect_error 2 "is neither" sherd init --no-passphrase
    done
    expect_error 2 "write tcp://host.invalid:7400" sherd init --no-passphrase --store host.invalid:7400
    # Were it taken, --width would keep it from being made at the root of the file system.
    expect_error 2 "write /host.invalid/x" sherd init --store //host.invalid/x --width 4 --redundancy 4
    assert_only
}

test_every_command_that_makes_a_folder_refuses_a_remote_one() {
    local words
    new_store
    echo data | sherd put data
    for words in "init --no-passphrase --store new --disk" "init --no-passphrase --store new --like" \
        "disk add" "recover --disk" "site add far" "restore data" "cluster up"; do
        # shellcheck disable=SC2086 # several words
        expect_error 2 "write ./host.invalid:/x" sherd $words host.invalid:/x
    done
    assert_only cache store
}

test_a_folder_with_a_remote_name_is_reached_as_the_message_says() {
    new_store --store ./host.invalid:x
    SHERD_STORE=host.invalid:x expect_error 2 "on this machine; to use it, write ./host.invalid:x" sherd status
    expect 0 sherd status --store ./host.invalid:x
}

test_a_colon_elsewhere_is_part_of_a_local_name() {
    local target
    new_store
    mkdir a:b
    echo data >a:b/file
    expect 0 sherd backup --name tree a:b
    for target in in/a:b "/$PWD/a:c" restored-2027-01-31T14:05:00 'old photos: 2020'; do
        expect 0 sherd restore tree "$target"
        cmp a:b/file "$target/file"
    done
}

run_tests "$@"
