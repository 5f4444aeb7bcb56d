#!/usr/bin/env bash
# A backup goes on when a process is paused in the middle of it, and after that one wakes.
# shellcheck source=../../support/cluster.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/cluster.sh"
use_private_machine "$@"

test_a_paused_storage_server_is_passed_over_and_harms_nothing_when_it_wakes() {
    new_cluster
    begin_put_on_disks during
    begin_put across
    signal_member STOP node-2
    finish_put during
    assert_gets during
    release_put across
    signal_member CONT node-2
    await_put across
    wait_until status_is 'all(.disks[]; .state == "ok")'
    put_random after 4M
    assert_gets during across after
    assert_chains_restore during across after
}

test_a_paused_proxy_is_passed_over_and_serves_when_it_wakes() {
    new_cluster --proxies 2
    begin_put_through proxy-1 during
    signal_member STOP proxy-1
    finish_put during
    assert_gets during
    signal_member CONT proxy-1
    SHERD_STORE=$(setting proxy-1 listen)
    put_random after 4M
    assert_gets during after
    assert_snapshot_count 2
    expect 0 sherd scrub
}

test_a_paused_etcd_leader_is_passed_over_and_harms_nothing_when_it_wakes() {
    new_cluster --etcd-members 3
    begin_put_on_disks during
    begin_put across
    leader=$(etcd_leader)
    signal_member STOP "$leader"
    finish_put during
    # This takes a change of the map, on which the two others must agree.
    expect 0 sherd cluster add "$cluster"
    signal_member CONT "$leader"
    finish_put across
    wait_until status_is 'all(.disks[]; .state == "ok")'
    assert_gets during across
}

# assert_chains_restore NAME...: they restore with nothing to go by but the containers.
assert_chains_restore() {
    expect 0 sherd cluster down "$cluster"
    rm -r "$cluster"/node-*/state/index
    new_cluster
    assert_gets "$@"
}

run_tests "$@"
