#!/usr/bin/env bash
# Disks that were carried to other servers.
# shellcheck source=../../support/cluster.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/cluster.sh"
use_private_machine "$@"

# give_disk NODE FOLDER
give_disk() {
    sed -i "/^state = /a disk = $2" "$cluster/node-$1/config.ini"
}

has_served_twice() {
    (($(grep -c 'serving on' "$cluster/$1/log") == 2))
}

test_a_restore_finds_four_disks_that_were_moved_without_etcd() {
    local node
    new_cluster --nodes 8 --supernodes 2
    expect 0 sherd tune --settle 1h
    mkdir tree
    random_file tree/old 2M
    expect 0 sherd backup --name tree tree
    copy_live "$cluster/node-4/disk" old-copy
    random_file tree/new 2M
    expect 0 sherd backup --name tree tree
    expect 0 sherd locate tree --json
    assert_json 'all(.disks[]; .found_by == "map")'

    # Nodes 1 to 4 stay dead, and an old copy of one of their disks turns up too.
    signal_member KILL etcd-1 node-{1..8}
    for node in 1 2 3 4; do
        wait_until has_ended "$(pid_of "node-$node")"
        wait_until has_ended "$(pid_of "node-$((node + 4))")"
        mv "$cluster/node-$node/disk" "moved-$node"
        give_disk $((node + 4)) "$PWD/moved-$node"
    done
    give_disk 5 "$PWD/old-copy"
    find moved-* old-copy -type f -printf '%p %s %T@\n' | sort >before
    for node in 5 6 7 8; do expect 0 sherd cluster start "$cluster" $node; done
    for node in 5 6 7 8; do wait_until has_served_twice node-$node; done

    expect 0 timeout 100 sherd restore tree without-etcd
    diff -r tree without-etcd
    expect 0 sherd locate tree --json
    assert_json '[.disks[] | select(.found_by == "search" and .state == "moved")] | length == 4'
    assert_json '[.disks[].found_by] | unique == ["map", "search"]'

    # With etcd they are still only read, until the map is told.
    expect 0 sherd cluster start "$cluster" etcd-1
    put_random meanwhile 100K
    expect 0 timeout 100 sherd restore tree with-etcd
    diff -r tree with-etcd
    find moved-* old-copy -type f -printf '%p %s %T@\n' | sort | cmp - before
    for node in 1 2 3 4; do
        expect 0 sherd disk add --node node-$((node + 4)) "$PWD/moved-$node"
    done
    wait_until status_is '.lost_blocks == 0 and all(.disks[]; .state == "ok")'
    put_random after 100K
    expect 1 sherd disk add --node node-5 "$PWD/old-copy"
    assert_contains "$err" "is a copy of a disk that is in service on node-8"
    expect 0 sherd locate tree --json
    assert_json 'all(.disks[]; .found_by == "map" or .found_by == "trail")'
    assert_gets meanwhile after
}

# In each of these, the dead server's lease is still running.
take_disk_of_killed_node() {
    new_cluster --nodes 4
    put_random data 1M
    # A proxy that has not yet seen all servers at once would hold the next such command back.
    expect 0 sherd disk add --node node-3 "$PWD/spare"
    signal_member KILL node-1
    mv "$cluster/node-1/disk" moved
}

test_a_disk_can_be_added_elsewhere_as_soon_as_its_server_is_dead() {
    take_disk_of_killed_node
    expect 0 sherd disk add --node node-2 "$PWD/moved"
    wait_until status_is 'all(.disks[]; .state == "ok")'
    assert_gets data
}

test_a_disk_can_be_enrolled_elsewhere_as_soon_as_its_server_is_dead_but_no_copy_can() {
    take_disk_of_killed_node
    signal_member KILL node-2
    give_disk 2 "$PWD/moved"
    expect 0 sherd cluster enrol --config "$cluster/node-2/config.ini"

    copy_live "$cluster/node-3/disk" copy
    give_disk 2 "$PWD/copy"
    expect_error 1 "in service on node-3" sherd cluster enrol --config "$cluster/node-2/config.ini"
    sed -i '/^disk = .*copy$/d' "$cluster/node-2/config.ini"
    expect 0 sherd cluster start "$cluster" 2
    wait_until status_is 'all(.disks[]; .state == "ok")'
    assert_gets data
}

run_tests "$@"
