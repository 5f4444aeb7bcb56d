#!/usr/bin/env bash
# A node whose disk is full, read-only or hung.
# shellcheck source=../../support/mount.sh
source "$(dirname "$0")/../../support/mount.sh"
# shellcheck source=../../support/devices.sh
source "$(dirname "$0")/../../support/devices.sh"
[[ ${SHERD_TEST_OWNS_NETWORK:-} ]] || use_private_mounts "$@"
use_private_machine "$@"

is_whole='.health == "healthy" and .pending_bytes == 0'

# new_cluster_on_a NODES: the first node's disk is on the file system in the folder `a`.
new_cluster_on_a() {
    new_cluster --nodes "$1" --supernodes 4
    expect 0 sherd disk add "$PWD/a/sherd" --node 1 --replace "$cluster/node-1/disk"
    wait_until status_is "$is_whole"
    put_random old 8M
    put_random kept 2M
}

await_disk() {
    wait_until status_is ".health == \"degraded\" and any(.disks[]; .state == \"$1\")"
    expect 3 sherd status
}

test_a_full_disk_of_four_stops_backups_with_advice_and_nothing_else() {
    mount_tmpfs a 60M
    new_cluster_on_a 4
    fill a
    random_file new 4M
    expect_error 1 "sherd gc --abandon" sherd put new new
    await_disk full
    expect 0 sherd forget old
    expect 0 sherd gc --abandon
    wait_until status_is '[.disks[].used_bytes] | add < 6000000'
    rm a/filler
    wait_until status_is "$is_whole"
    expect 0 sherd put new new
    signal_member KILL node-2
    assert_gets kept new
}

test_backups_go_on_while_the_other_nodes_keep_the_margin() {
    mount_tmpfs a 60M
    new_cluster_on_a 5
    fill a
    put_random new 20M
    await_disk full
    wait_until status_is '.survives_nodes == 1'
    signal_member KILL node-2
    assert_gets old kept new
}

test_a_read_only_disk_is_read_and_written_around() {
    mount_tmpfs a 60M
    new_cluster_on_a 4
    signal_member KILL node-1
    mount -o remount,ro a
    expect 0 sherd cluster start "$cluster" node-1
    put_random new 1M
    await_disk read-only
    assert_gets new
    expect 0 sherd forget old new
    expect 0 sherd gc
    signal_member KILL node-2
    assert_gets kept
}

test_a_hung_disk_is_given_up_and_comes_back() {
    mount_bindfs behind a
    new_cluster_on_a 4
    kill -STOP "$server"
    put_random new 1M
    await_disk hung
    expect 0 sherd forget old
    expect 0 sherd gc
    assert_gets kept new
    kill -CONT "$server"
    wait_until status_is "$is_whole"
    signal_member KILL node-2
    assert_gets kept new
}

run_tests "$@"
