#!/usr/bin/env bash
# What a user sees while etcd, or too much of the cluster, is away.
# shellcheck source=../../support/cluster.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/cluster.sh"
use_private_machine "$@"

test_without_etcd_reads_go_on_and_writes_go_on_or_wait() {
    new_cluster
    put_random before 4M
    signal_member KILL etcd-1
    wait_until grep -q 'level=warning.*etcd' "$cluster"/node-1/log
    put_random during 4M
    assert_gets before during

    signal_member KILL node-3
    assert_gets before during
    begin_put_in_the_background waiting
    wait_until grep -q etcd waiting.err
    assert_empty waiting.out
    expect 0 sherd cluster start "$cluster" etcd-1
    await_put waiting
    assert_gets before during waiting
}

begin_put_in_the_background() {
    random_file "$1" 4M
    sherd put "$1" "$1" >"$1.out" 2>"$1.err" &
    put_pids[$1]=$!
}

test_a_storage_server_that_starts_without_etcd_serves_reads() {
    new_cluster
    put_random before 4M
    signal_member KILL etcd-1 node-1
    expect 0 sherd cluster start "$cluster" 1
    assert_contains "$err" "etcd has too few members running"
    wait_until has_served_twice node-1
    signal_member KILL node-2
    assert_gets before
}

test_a_storage_server_that_starts_by_an_old_label_learns_of_its_added_disk() {
    new_cluster
    cp "$cluster"/node-2/disk/label{,.copy} .
    expect 0 sherd disk add "$PWD/extra" --node 2
    signal_member KILL etcd-1 node-2
    cp label* "$cluster/node-2/disk"
    expect 0 sherd cluster start "$cluster" node-2
    wait_until has_served_twice node-2
    expect 0 sherd cluster start "$cluster" etcd-1
    wait_until status_is '.disks | length == 5 and all(.state == "ok")'
}

has_served_twice() {
    (($(grep -c 'serving on' "$cluster/$1/log") == 2))
}

test_a_lone_server_with_an_old_disk_does_not_deny_a_snapshot() {
    new_cluster --supernodes 1
    put_random before 100K
    copy_live "$cluster/node-1/disk" old
    put_random since 100K
    signal_member KILL node-{1,2,3,4}
    rm -r "$cluster"/node-1/{disk,state/index}
    mv old "$cluster/node-1/disk"
    expect 0 sherd cluster start "$cluster" node-1
    expect 1 sherd get since --patience 1s
    assert_contains "$err" "too few disks"
    expect 0 sherd cluster up "$cluster"
    assert_gets before since
}

test_a_client_gives_up_when_its_patience_ends() {
    new_cluster
    signal_member KILL node-{2,3,4}
    expect 1 timeout 100 sherd put data --patience 1s <<<hello
    assert_empty "$out"
    signal_member KILL proxy-1
    expect 1 timeout 100 sherd snapshots --patience 1s
    assert_contains "$err" "$SHERD_STORE"
    expect 1 timeout 100 sherd status

    # One that starts meanwhile says what it waits for, and goes on when that is back.
    sherd snapshots 2>waiting &
    local client=$!
    wait_until grep -q "waiting for the store, for up to 10min: .*$SHERD_STORE" waiting
    new_cluster
    expect 0 wait "$client"
    assert_snapshot_count 0
}

run_tests "$@"
