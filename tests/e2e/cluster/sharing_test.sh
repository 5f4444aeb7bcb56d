#!/usr/bin/env bash
# Commands that share a local store.
# label: threads
# shellcheck source=../../support/cluster.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/cluster.sh"
use_private_machine "$@"

test_one_command_is_piped_into_another() {
    new_store
    put_random a 24M
    sherd get a | sherd put b
    sherd get b | cmp - a
    sherd put c -- sherd get b
    sherd get c | cmp - a
}

test_two_backups_complete_whichever_ends_first() {
    new_store --disk=disks/{1..4}
    begin_put owner-1
    begin_put guest-1
    finish_put guest-1
    finish_put owner-1
    begin_put owner-2
    begin_put guest-2
    finish_put owner-2
    finish_put guest-2
    assert_gets {owner,guest}-{1,2}
    expect 0 sherd scrub
}

test_the_others_go_on_when_the_owner_is_killed() {
    export SHERD_PASSPHRASE=secret
    expect 0 sherd init --disk=disks/{1..4}
    begin_put owner
    begin_put first
    begin_put second
    kill -9 "${put_pids[owner]}"
    release_put owner
    release_put first
    finish_put second
    await_put first
    assert_gets first second
    assert_snapshot_count 2
    expect 0 sherd scrub
}

test_other_commands_run_beside_a_backup() {
    export SHERD_PASSPHRASE=secret
    expect 0 sherd init
    make_tree tree
    begin_put owner
    expect 0 sherd status
    assert_empty "$err"
    expect 0 sherd backup tree
    assert_restores tree tree
    expect 0 sherd scrub
    SHERD_PASSPHRASE=wrong expect_error 1 passphrase sherd snapshots
    assert_equal "$(find store -type s)" store/run/socket
    assert_equal "$(stat -c %a store/run)" 700
    finish_put owner
    assert_gets owner
}

test_a_store_is_shared_however_long_its_path() {
    SHERD_STORE=$PWD/$(printf 'a long name %.0s' {1..15})
    new_store
    begin_put owner
    put_random guest 1M
    finish_put owner
    assert_gets owner guest
}

run_tests "$@"
