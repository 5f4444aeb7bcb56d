#!/usr/bin/env bash
# A cluster grows, splits and shrinks under its clients.
# shellcheck source=../../support/cluster.sh
source "$(dirname "$0")/../../support/cluster.sh"
use_private_machine "$@"

# Backs up and restores until the file `stop` exists. Its pauses let background work run freely.
keep_busy() {
    local round=0
    until [[ -e stop ]]; do
        round=$((round + 1))
        random_file "file-$round" 300K
        sherd put "file-$round" "file-$round"
        sherd get "file-$(((round + 1) / 2))" | cmp - "file-$(((round + 1) / 2))"
        sleep 1
    done
}

test_from_four_nodes_to_eight_and_back() {
    new_cluster
    put_random first 8M
    keep_busy >busy.out 2>&1 &
    local busy=$!
    for _ in 5 6 7 8; do expect 0 sherd cluster add "$cluster"; done
    expect 0 sherd rebuild --json
    assert_json '.supernodes > 4 and (.disks | length == 8 and all(.used_bytes > 500000))'
    expect 0 sherd node drain 1 2 3 4
    touch stop
    wait "$busy" || fail "a client failed: $(<busy.out)"

    assert_equal "$(bytes_in "$cluster"/node-[1-4]/disk/containers)" 0
    signal_member KILL node-{1..4}
    expect 0 sherd scrub
    signal_member KILL node-5
    assert_gets first file-*
}

test_any_process_may_be_killed_while_it_does() {
    new_cluster --proxies 2 --etcd-members 3
    put_random first 16M
    expect 0 sherd tune --rate 2M --settle 1h
    sherd cluster add "$cluster" >/dev/null &
    wait_until grep -q "split supernode" "$cluster"/node-[1-4]/log
    signal_member KILL node-1
    wait $!
    local member
    for member in node-1 node-5 "$(etcd_leader)" proxy-1 node-3; do
        signal_member KILL "$member" 2>/dev/null || true
        expect 0 sherd cluster start "$cluster" "$member"
    done
    # Slowly, so that it does not end before it is seen.
    expect 0 sherd tune --rate 64K
    signal_member KILL node-2
    sherd rebuild >/dev/null 2>&1 &
    wait_until status_is '.rate_bytes > 0 or .seconds_left > 0'
    signal_member KILL node-4
    kill $!
    expect 0 sherd cluster start "$cluster" node-4
    expect 0 sherd tune --rate none
    expect 3 sherd rebuild
    expect 3 sherd scrub --json
    assert_json '.damaged_fragments == 0'
    signal_member KILL node-1
    assert_gets first
}

run_tests "$@"
