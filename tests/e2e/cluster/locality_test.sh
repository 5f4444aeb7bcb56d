#!/usr/bin/env bash
# A series with locality in a real cluster.
# shellcheck source=../../support/cluster.sh
source "$(dirname "$0")/../../support/cluster.sh"
use_private_machine "$@"

is_whole='.health == "healthy" and .pending_bytes == 0'
is_rebuilt='.health == "degraded" and .pending_bytes == 0'

holds_less_than() {
    ! holds_more_than "$@"
}

test_it_splits_heals_and_is_collected_like_any_other() {
    new_cluster --nodes 5 --supernodes 4
    expect 0 sherd tune --settle 1s --component-size 256M
    make_tree tree
    for i in {1..6}; do
        mkdir "tree/$i"
        random_file "tree/$i/file" 1M
    done
    expect 0 sherd key add web --role write --prefix web- --out web.key
    SHERD_KEY_FILE=web.key expect 0 sherd backup --json --locality --name web-tree tree
    local first
    first=$(json .snapshot)
    wait_until status_is "$is_whole and .supernodes > 14"
    assert_restores web-tree tree

    signal_member KILL node-2
    wait_until status_is "$is_rebuilt and any(.disks[]; .state == \"lost\")"
    rm -r tree/{2..6} cache
    mv tree/1/file tree/1/renamed
    SHERD_KEY_FILE=web.key expect 0 sherd backup --json --locality --name web-tree tree
    assert_json '.sent_bytes < 100000'

    local before
    before=$(bytes_in "$cluster"/node-[1345]/disk/containers)
    expect 0 sherd forget "$first"
    expect 0 sherd gc
    wait_until holds_less_than $((before - 5000000)) "$cluster"/node-[1345]/disk/containers
    expect 0 sherd gc --audit
    wait_until status_is "$is_rebuilt and .survives_nodes == 1"
    signal_member KILL node-4
    assert_restores web-tree tree
}

test_it_restores_while_nodes_are_down_that_a_plain_series_needs() {
    new_cluster --nodes 8 --supernodes 2 --width 4 --redundancy 1
    mkdir -p tree/{1..40}
    for i in {1..40}; do random_file "tree/$i/file" 2K; done
    expect 0 sherd backup --locality --name near tree
    expect 0 sherd backup --name far tree
    expect 0 sherd locate --json near
    assert_json '.disks | length == 4'
    local others
    mapfile -t others < <(json '[range(1; 9) | "node-\(.)"] - [.disks[].node] | .[:2][]')
    signal_member KILL "${others[@]}"
    wait_until status_is '.health == "unavailable"'
    assert_restores near tree
}

run_tests "$@"
