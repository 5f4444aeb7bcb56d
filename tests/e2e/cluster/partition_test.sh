#!/usr/bin/env bash
# Hosts in network namespaces, cut apart.
# shellcheck source=../../support/cluster.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/cluster.sh"
# shellcheck source=../../support/hosts.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/hosts.sh"
use_private_machine "$@"

# Had two writers both been heard, the chains would differ from what was acknowledged. So the
# indexes go, and everything is read again from the containers.
assert_one_history() {
    wait_until status_is 'all(.disks[]; .state == "ok")'
    assert_gets "$@"
    stop_daemons
    rm -r ./*/sherd/index
    start_daemons
    wait_until status_is 'all(.disks[]; .state == "ok")'
    assert_gets "$@"
    assert_snapshot_count $#
    sherd scrub --json >"$out" || (($? == 3))
    assert_json '.lost_blocks == 0 and .damaged_tables == 0'
    stop_daemons
}

test_a_writer_that_is_cut_off_acknowledges_nothing_and_loses_nothing() {
    make_cluster
    begin_put inside "${on_alpha[@]}"
    begin_put outside
    cut_alpha 'meta l4proto tcp'
    release_put inside
    finish_put outside
    assert_gets before outside
    assert_snapshot_count 2
    assert_empty inside.out
    heal
    await_put inside
    assert_one_history before inside outside
}

test_a_writer_that_loses_only_etcd_is_fenced_by_its_peers() {
    make_cluster
    begin_put inside "${on_alpha[@]}"
    begin_put outside
    cut_alpha 'tcp dport 2379-2380' 'tcp sport 2379-2380'
    # Its disk still answers, but its components move to the three other hosts.
    wait_until status_is '.survives_nodes == 0'
    # Alpha's proxy and writers still go by the old map, and can reach every disk.
    finish_put outside
    release_put inside
    put_random more 8M
    heal
    await_put inside
    assert_one_history before inside outside more
}

run_tests "$@"
