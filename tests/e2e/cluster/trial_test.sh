#!/usr/bin/env bash
# The commands that run a trial cluster.
# shellcheck source=../../support/cluster.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/cluster.sh"
use_private_machine "$@"

all_pids() {
    cat "$cluster"/*/pid
}

test_a_cluster_goes_up_down_and_up_again_in_any_folder() {
    cluster=$PWD/$'it\'s a "cluster" ; #1 $(touch hit)\n='
    # A daemon that kept this pipe open would make it wait for good.
    sherd cluster up "$cluster" 2>&1 3>&1 | timeout 100 cat >printed
    assert_lacks printed "sherd: "
    mapfile -t pids < <(all_pids)
    assert_equal ${#pids[@]} 6
    new_cluster
    assert_equal "$(all_pids | paste -sd ' ')" "${pids[*]}"
    [[ ! -e hit ]]
    expect 0 sherd status --json
    assert_json '.survives_nodes == 1 and [.disks[].node] == ["node-1", "node-2", "node-3", "node-4"]'
    expect 0 sherd status
    assert_contains "$out" "Nodes that may fail without loss: any 1."
    grep -qE '^ok .* node-4 +/.*/node-4/disk$' "$out"
    put_random data 2M
    for node in node-{1..4}; do holds_more_than 600000 "$cluster/$node/disk"; done

    signal_member STOP node-2 proxy-1 etcd-1
    expect 0 sherd cluster down "$cluster"
    assert_empty "$err"
    for pid in "${pids[@]}"; do has_ended "$pid"; done
    for log in "$cluster"/{node,proxy}-*/log; do assert_contains "$log" 'message="stopped"'; done
    expect 0 sherd cluster down "$cluster" --json
    assert_json '.stopped == 0'
    new_cluster
    assert_gets data
    expect 0 sherd status
}

test_a_node_is_added_and_started_again() {
    new_cluster --nodes 3 --width 6 --redundancy 2
    put_random data 2M
    expect 0 sherd cluster add "$cluster" --json
    assert_json ".node == \"node-4\" and .pid == $(pid_of node-4)"
    status_is '.width == 6 and [.disks[].state] == ["ok", "ok", "ok", "ok"]'
    for name in 2 node-2; do
        old=$(pid_of node-2)
        signal_member KILL node-2
        expect 0 sherd cluster start "$cluster" $name
        [[ $(pid_of node-2) != "$old" ]]
        status_is 'all(.disks[]; .state == "ok")'
    done
    expect_error 2 "no '5' in this cluster" sherd cluster start "$cluster" 5

    signal_member KILL node-1
    rm -r "$cluster/node-1/disk"
    expect 0 sherd cluster start "$cluster" 1
    assert_contains "$err" "its disk is absent"
    assert_gets data
}

test_down_ends_no_process_but_the_clusters_own() {
    new_cluster --nodes 2
    sleep 300 &
    signal_member KILL node-1
    echo $! >"$cluster/node-1/pid"
    mkdir copy
    cp -a "$cluster/cluster.ini" copy
    for member in etcd-1 node-2 proxy-1; do install -D "$cluster/$member/pid" "copy/$member/pid"; done
    expect 0 sherd cluster down copy --json
    assert_json '.stopped == 0'
    expect 0 sherd cluster down "$cluster" --json
    assert_json '.stopped == 3'
    kill -0 $!
}

test_an_up_that_fails_says_why_and_leaves_nothing_running() {
    cluster=$PWD/cluster
    expect_error 1 "etcd-server" env PATH=/nowhere "$(command -v sherd)" cluster up "$cluster"
    sed -i 's/^state/stat/' "$cluster/node-2/config.ini"
    expect_error 1 "node-2/config.ini:4" sherd cluster up "$cluster"
    assert_equal "$(find "$cluster" -name pid)" ""
    sed -i 's/^stat/state/' "$cluster/node-2/config.ini"
    new_cluster
    put_random data 1M
    assert_gets data
}

test_wrong_usage_makes_no_cluster() {
    expect_error 2 "1 or 3" sherd cluster up new --etcd-members 2
    expect_error 2 "power of two" sherd cluster up new --supernodes 3
    expect_error 1 "holds no cluster" sherd cluster down new
    [[ ! -e new ]]
    mkdir used
    touch used/precious
    expect_error 1 "precious" sherd cluster up used
    assert_equal "$(ls -A used)" precious
}

test_each_proxy_tells_the_margin_rightly_from_the_start() {
    new_cluster --proxies 2
    local proxy
    for proxy in 1 2 1 2 1 2; do
        expect 0 sherd status --json --store "$(setting proxy-$proxy listen)"
        assert_json '.health == "healthy" and .survives_devices == 0 and .survives_nodes == 1'
    done
}

run_tests "$@"
