#!/usr/bin/env bash
# Bringing a cluster back from its disks.
# shellcheck source=../../support/cluster.sh
source "$(dirname "$0")/../../support/cluster.sh"
use_private_machine "$@"

lose_etcd_and_proxies() {
    signal_member KILL etcd-1 proxy-1
    rm -r "$cluster/etcd-1/data"
    expect 0 sherd cluster start "$cluster" etcd-1
}

recover() {
    sherd recover --config "$cluster/proxy-1/config.ini" "$@"
}

test_etcd_and_all_proxies_are_lost_while_the_nodes_run() {
    new_cluster
    put_random first 2M
    expect 0 sherd key add kept --role read --out kept.key
    expect 0 sherd key add gone --role read --out gone.key
    expect 0 sherd key revoke gone
    expect_error 1 "nothing to recover" recover --disk "$cluster/node-1/disk"
    lose_etcd_and_proxies
    expect 0 recover --disk "$cluster/node-1/disk"
    expect 0 sherd cluster start "$cluster" proxy-1
    put_random second 2M
    assert_gets first second
    expect 0 sherd get first --key-file kept.key
    expect 1 sherd get first --key-file gone.key
    assert_contains "$err" revoked
}

test_every_index_is_lost_too_and_nothing_runs() {
    new_cluster
    put_random first 2M
    expect 0 sherd cluster down "$cluster"
    rm -r "$cluster"/etcd-1/data "$cluster"/node-*/state/index
    expect 0 sherd cluster start "$cluster" etcd-1
    expect 0 recover --disk="$cluster"/node-{1..4}/disk
    new_cluster
    put_random second 2M
    assert_gets first second
}

test_its_disks_alone_make_a_local_store() {
    new_cluster
    put_random first 2M
    export SHERD_STORE=$PWD/store
    expect_error 1 "in use" sherd recover --disk "$cluster/node-1/disk"
    expect 0 sherd cluster down "$cluster"
    rm -r "$cluster/node-2/disk"
    expect 0 sherd recover --disk "$cluster/node-1/disk"
    put_random second 2M
    assert_gets first second
    assert_snapshot_count 2
}

run_tests "$@"
