#!/usr/bin/env bash
# A cluster looks after itself.
# shellcheck source=../../support/cluster.sh
source "$(dirname "$0")/../../support/cluster.sh"
use_private_machine "$@"

is_whole='.health == "healthy" and .pending_bytes == 0'
is_rebuilt='.health == "degraded" and .pending_bytes == 0'

test_a_dead_node_is_rebuilt_with_no_command() {
    new_cluster --nodes 5 --supernodes 4
    expect 0 sherd tune --settle 1s
    put_random first 8M
    signal_member KILL node-2
    wait_until status_is "$is_rebuilt and any(.disks[]; .state == \"lost\")"
    status_is '.survives_nodes == 1'
    signal_member KILL node-4
    assert_gets first
}

large_containers() {
    find "$cluster"/node-*/disk/containers -ignore_readdir_race -type f -size +200k -printf '%p %i\n' | sort
}

test_a_node_that_returns_in_time_causes_no_bulk_copy() {
    new_cluster --nodes 5 --supernodes 4
    expect 0 sherd tune --settle 1h
    put_random old 24M
    # A new term brings each chain's last synchrun to full width, so those must be small.
    put_random recent 2M
    large_containers >before
    local written
    written=$(bytes_in "$cluster"/node-*/disk)
    signal_member KILL node-1
    put_random meanwhile 100K
    status_is '.health == "degraded" and .settling_seconds > 3000'
    (($(bytes_in "$cluster"/node-*/disk) < written + 1500000)) || fail "old data was rebuilt"
    expect 0 sherd cluster start "$cluster" node-1
    wait_until status_is "$is_whole"
    large_containers >after
    cmp before after
    signal_member KILL node-2
    assert_gets old meanwhile
}

test_a_removed_node_is_rebuilt_at_once_and_a_failing_disk_too() {
    new_cluster --nodes 6 --supernodes 4
    expect 0 sherd tune --settle 1h
    put_random first 4M
    signal_member KILL node-6
    expect 0 sherd node remove 6
    assert_contains "$out" "Removed the node node-6 and its 1 disk."
    wait_until status_is "$is_whole and (.disks | length == 5)"

    # Nothing can be written where the containers were.
    wait_until rm -r "$cluster/node-1/disk/containers"
    touch "$cluster/node-1/disk/containers"
    put_random second 4M
    wait_until status_is "$is_rebuilt and .disks[0].state == \"failed\""
    signal_member KILL node-2
    assert_gets first second
}

# has_records_of SOUND FOLDER: the zeros between records are no data, and nothing restores them.
has_records_of() {
    local file
    for file in "$1"/*; do
        { cmp -l "$file" "$2/${file##*/}" 2>&1 || true; } | awk '$2 != 0 { exit 1 }' || return 1
    done
}

test_damage_is_found_and_repaired_in_the_background() {
    new_cluster
    put_random first 4M
    copy_live "$cluster/node-1/disk/containers" sound
    overwrite_bytes 50000 "$cluster/node-1/disk/containers"
    expect 0 sherd tune --scrub-every 1s
    wait_until grep -q "found damage" "$cluster/node-1/log"
    wait_until has_records_of sound "$cluster/node-1/disk/containers"
}

test_a_read_that_meets_damage_has_it_repaired() {
    new_cluster
    put_random first 4M
    overwrite_bytes 100000 "$cluster/node-1/disk/containers"
    copy_live "$cluster/node-1/disk/containers" spoiled
    assert_gets first
    # shellcheck disable=SC2016 # the inner shell expands it
    wait_until sh -c '! diff -rq spoiled "$0"' "$cluster/node-1/disk/containers"
    expect 0 sherd scrub
}

test_a_disk_is_added_to_a_running_node_and_outlives_its_restart() {
    new_cluster --supernodes 4
    put_random first 4M
    expect_error 1 "--node" sherd disk add "$PWD/extra"
    expect 0 sherd disk add "$PWD/extra" --node 2
    wait_until status_is "$is_whole and .disks[4].used_bytes > 100000"
    signal_member KILL node-2
    expect 0 sherd cluster start "$cluster" node-2
    wait_until status_is "$is_whole and all(.disks[]; .state == \"ok\")"
}

run_tests "$@"
