#!/usr/bin/env bash
# Forgetting, locking and collecting on a local store.
# shellcheck source=../../support/cluster.sh
source "$(dirname "$0")/../../support/cluster.sh"
use_private_mounts "$@"

assert_audit_is_clean() {
    expect 0 sherd gc --audit --json
    assert_json '.differences == 0 and .missing_blocks == 0 and .unreachable_blocks == 0'
}

test_what_only_a_forgotten_snapshot_held_is_freed() {
    new_store --disk=disks/{1..4}
    make_tree tree
    random_file tree/going 6M
    expect 0 sherd backup tree --json
    local first
    first=$(json .snapshot)
    rm tree/going
    expect 0 sherd backup tree
    expect 0 sherd snapshots --unique --json
    assert_json '.[0].unique_bytes > 8300000 and .[1].unique_bytes < 100000'
    expect_error 1 "has 2 snapshots" sherd forget tree
    expect 0 sherd forget "$first"
    expect 0 sherd gc --dry-run --json
    assert_json '.freed_bytes > 8300000'
    holds_more_than 8300000 disks
    expect 0 sherd gc --json
    assert_json '.freed_bytes > 8300000 and .count_seconds > 0'
    ! holds_more_than 2000000 disks || fail "the space is not free"
    expect 0 sherd gc
    assert_contains "$out" "on disk, with parity"
    assert_audit_is_clean
    rm -r store/index disks/1
    assert_restores tree tree
    assert_snapshot_count 1
}

test_forgetting_everything_empties_the_disks() {
    new_store --disk=disks/{1..12}
    put_random first 30M
    expect 0 sherd put first first
    expect_error 2 "keep nothing" sherd forget --name first --keep-last 0
    expect 0 sherd forget --name first --all
    expect 0 sherd gc
    ! holds_more_than 1000000 disks || fail "$(bytes_in disks) bytes are left"
    expect 0 sherd scrub
    expect 0 sherd put first first
    assert_gets first
}

test_a_rule_says_why_and_keeps_to_its_series() {
    new_store
    for i in 1 2 3; do
        expect 0 sherd put one -- echo "$i"
        expect 0 sherd put other -- echo "$i"
    done
    expect 0 sherd forget --keep-last 2 --keep-yearly 1 --dry-run --json
    assert_json '.forgotten == 2 and [.snapshots[:3][].reasons] == [[], ["last"], ["last", "yearly"]]'
    assert_snapshot_count 6
    expect 0 sherd forget --name one --keep-last 1
    assert_snapshot_count 4
    expect_error 2 "give a rule" sherd forget --name one
    expect_error 1 "no snapshot in the series" sherd forget --name none --keep-last 1
}

test_a_lock_stops_everyone_and_is_only_extended() {
    new_store
    expect 0 sherd put kept --retain-for 1d -- echo kept
    expect_error 1 "is locked until" sherd forget kept
    expect_error 1 "only ever extended" sherd retain kept 1h
    expect 0 sherd retain kept 2099-01-01T00:00:00Z
    expect_error 2 "in the future" sherd retain kept 2001-01-01
    rm -r store/index
    expect 0 sherd forget --name kept --all --json
    assert_json '.forgotten == 0 and .snapshots[0].reasons == ["locked"]'
    expect 0 sherd put brief --retain-for 1s -- echo brief
    wait_until sherd forget brief
    expect 0 sherd log --json
    assert_json '[.[].action] == ["retain", "retain", "retain", "forget"] and (.[3].what | startswith("brief@"))'
}

test_a_disk_with_old_contents_brings_nothing_back() {
    new_store --disk=disks/{1..4}
    put_random gone 8M
    put_random kept 1M
    cp -a disks/2 old
    expect 0 sherd forget gone
    expect 0 sherd gc
    rm -r disks/2 store/index && mv old disks/2
    assert_snapshot_count 1
    expect 0 sherd rebuild
    expect 0 sherd gc
    assert_audit_is_clean
    ! holds_more_than 1500000 disks/2 || fail "the old disk has kept what is dead"
    expect 0 sherd put gone gone
    assert_gets gone kept
}

test_counts_are_made_anew_when_the_disks_have_lost_them() {
    new_store --disk disk --width 4 --redundancy 1
    mkdir first second
    random_file first/shared 300K
    cp first/shared second/renamed
    expect 0 sherd backup first
    expect 0 sherd backup second
    cp -a disk old
    expect 0 sherd gc
    rm -r disk store/index && mv old disk
    expect 0 sherd forget first
    expect 0 sherd gc
    assert_restores second second
    assert_audit_is_clean
}

test_a_snapshot_that_has_lost_data_can_be_deleted() {
    new_store --disk=disks/{1..5}
    put_random lost 2M
    rm -r disks/{1,2}
    expect 4 sherd status
    expect 0 sherd forget lost
    expect 0 sherd gc
    expect 0 sherd disk remove disks/{1,2}
    expect 0 sherd rebuild
    assert_audit_is_clean
}

test_damaged_records_do_not_stop_reclaiming() {
    new_store --disk=disks/{1..4} --width 4 --redundancy 1 --supernodes 1
    mkdir tree
    random_file tree/kept 100K
    random_file tree/going 200K
    expect 0 sherd backup tree
    rm tree/going
    expect 0 sherd backup tree
    put_random gone 200K
    expect 0 sherd forget --name gone --all
    expect 0 sherd forget --keep-last 1
    overwrite_bytes 4096 disks/1/containers
    expect 1 sherd gc
    expect 0 sherd scrub
    expect 0 sherd gc
    ! holds_more_than 120000 disks/1/containers || fail "the damaged disk has kept what is dead"
    rm -r store/index disks/2
    assert_restores tree tree
}

test_nothing_is_collected_while_roots_may_be_hidden() {
    new_store --disk=disks/{1..9} --width 4 --redundancy 1 --supernodes 1
    put_random first 1M
    mkdir away && mv disks/{1..4} away
    expect 1 sherd gc
    mv away/* disks
    assert_gets first
}

test_a_stream_outlives_the_collection_of_what_it_dedups_against() {
    new_store
    begin_put stream
    expect 0 sherd put twin stream
    expect 0 sherd forget twin
    expect 0 sherd gc
    expect 0 sherd gc --abandon
    finish_put stream
    assert_gets stream
    expect 0 sherd gc
    assert_audit_is_clean
}

test_an_interrupted_backup_resumes_or_is_abandoned() {
    new_store
    begin_put stream
    wait_until holds_more_than 15000000 store/disk
    expect 0 sherd gc
    kill -9 "${put_pids[stream]}"
    release_put stream
    expect 0 sherd gc
    cp -a store twin
    expect 0 sherd put stream stream --json
    assert_json '.sent_bytes < 14000000'
    expect 0 sherd gc --abandon --store twin
    ! holds_more_than 1000000 twin/disk || fail "the abandoned backup is still there"
}

test_a_full_file_system_can_be_emptied() {
    mount_tmpfs small 48M
    export SHERD_STORE=$PWD/small/store
    new_store --redundancy 3
    put_random first 16M
    put_random second 8M
    random_file third 12M
    expect 1 sherd put third third
    assert_contains "$err" full
    [[ -s small/store/disk/ballast ]] || fail "the backup has used up the ballast"
    cat /dev/zero >small/filler 2>/dev/null || true
    expect 0 sherd forget first
    expect 0 sherd gc
    expect 0 sherd put third third
    assert_gets second third
}

run_tests "$@"
