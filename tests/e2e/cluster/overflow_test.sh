#!/usr/bin/env bash
# A cluster whose disks differ in size.
# shellcheck source=../../support/cluster.sh
source "$(dirname "$0")/../../support/cluster.sh"
use_private_machine "$@"

is_whole='.health == "healthy" and .pending_bytes == 0'

# Prints a line for each node. A container may go while they are listed.
container_bytes() {
    local node
    for node in {1..6}; do
        find "$cluster/node-$node/disk/containers" -ignore_readdir_race -type f -printf '%s\n' |
            awk '{ bytes += $1 } END { print bytes + 0 }'
    done
}

# Since the file `before` was written, nodes gained only what the small disk shed, and 200 kB each
# for new terms and a small backup. Containers are shed and joined at any time, so counting them
# would not show a rebuild.
only_the_small_disk_gave() {
    container_bytes | paste before - | awk '
        NR == 1 && $1 > $2 { shed = $1 - $2 }
        $2 - $1 > 200000 { gained += $2 - $1 - 200000 }
        END { exit gained > shed }'
}

# Node 6 holds no component of some supernodes, so it hears of their deaths only by asking.
test_a_small_disk_overflows_to_others_which_restart_fail_and_reclaim() {
    local node piece
    new_cluster --nodes 6 --supernodes 4 --width 4 --redundancy 2
    expect 0 sherd tune --settle 1h
    expect 0 sherd disk add "$cluster/node-1/disk=8M" --node 1
    wait_until status_is "$is_whole"
    for piece in {1..8}; do put_random "piece-$piece" 3M; done
    expect 0 sherd rebuild
    status_is "$is_whole and .survives_nodes == 2"
    for piece in {1..8}; do sherd locate "piece-$piece" --json; done | jq -r '.disks[].found_by' | sort -u >steps
    grep -qx filter steps || fail "no overflow container was found by a filter: $(<steps)"
    ! grep -qx none steps || fail "some fragments were not found"

    container_bytes >before
    signal_member KILL node-6
    assert_gets piece-{1..8}
    put_random meanwhile 10K
    expect 0 sherd cluster start "$cluster" node-6
    wait_until status_is "$is_whole"
    wait_until only_the_small_disk_gave

    signal_member KILL node-5
    expect 3 sherd rebuild
    status_is '.pending_bytes == 0 and .survives_nodes == 2'
    signal_member KILL node-3 node-4
    assert_gets piece-{1..8}
    for node in 3 4 5; do expect 0 sherd cluster start "$cluster" "node-$node"; done
    wait_until status_is 'all(.disks[]; .state == "ok" or .state == "full")'
    expect 0 sherd forget piece-{1..8}
    expect 0 sherd gc --abandon
    wait_until status_is '[.disks[].used_bytes] | add < 3000000'
}

run_tests "$@"
