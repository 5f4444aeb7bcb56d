#!/usr/bin/env bash
# A backup goes on when a process is killed in the middle of it.
# shellcheck source=../../support/cluster.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/cluster.sh"
use_private_machine "$@"

test_any_storage_server_may_be_killed() {
    new_cluster
    for node in node-{1..4}; do
        begin_put_on_disks "without-$node"
        signal_member KILL "$node"
        finish_put "without-$node"
        assert_gets "without-$node"
        # Whatever the health: what was written without another node does not outlive this one.
        status_is "[.disks[] | select(.state != \"ok\") | .node] == [\"$node\"]"
        expect 0 sherd cluster start "$cluster" "$node"
    done
    assert_gets without-node-{1..4}
}

test_one_of_two_proxies_may_be_killed() {
    new_cluster --proxies 2
    for proxy in proxy-{1,2}; do
        begin_put_through "$proxy" "without-$proxy"
        signal_member KILL "$proxy"
        finish_put "without-$proxy"
        assert_gets "without-$proxy"
        expect 0 sherd cluster start "$cluster" "$proxy"
    done
    expect 0 sherd scrub
}

test_the_leader_of_three_etcd_members_may_be_killed() {
    new_cluster --etcd-members 3
    begin_put_on_disks first
    signal_member KILL "$(etcd_leader)"
    finish_put first
    # This takes a change of the map, on which the two others must agree.
    signal_member TERM node-2
    put_random second 4M
    assert_gets first second
}

run_tests "$@"
