#!/usr/bin/env bash
# Disks that fill up, and other file systems.
# shellcheck source=../../support/store.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/store.sh"
use_private_mounts "$@"

# A backup of more than fits must fail cleanly, and leave what was there readable.
overfill() {
    make_tree tree
    expect 0 sherd backup tree
    random_file too-much "$1"
    for _ in first again; do
        expect 1 sherd put too-much too-much
        grep -qiE 'full|no space' "$err" || fail "the cause is not named: $(<"$err")"
    done
    assert_snapshot_count 1
    assert_restores tree tree
    expect 3 sherd scrub --json
    assert_json '.health == "degraded" and .damaged_fragments == 0'
}

test_a_disk_is_not_filled_past_its_capacity() {
    new_store --disk disk=16M
    overfill 20M
    (($(du -sb disk | cut -f 1) <= 16 << 20))
}

test_a_full_store_that_gets_disks_is_told_to_rebuild() {
    new_store --disk={a,b,c,d}=16M
    random_file too-much 70M
    expect 1 sherd put too-much too-much
    expect 3 sherd status
    assert_contains "$out" "Next, make room on"
    expect 0 sherd disk add e f g h
    assert_contains "$out" "Next, to move data to the disks that have room, run: sherd rebuild"
    expect 0 sherd rebuild
}

test_a_really_full_disk_fails_cleanly_and_works_again_with_room() {
    mount_tmpfs small 24M
    SHERD_STORE=$PWD/small/store
    new_store
    overfill 30M
    mount -o remount,size=400M small
    expect 0 sherd put too-much too-much
    sherd get too-much | cmp - too-much
}

test_a_store_is_read_from_a_disk_with_no_byte_free() {
    mount_tmpfs small 24M
    SHERD_STORE=$PWD/small/store
    new_store
    make_tree tree
    expect 0 sherd backup tree
    expect 1 dd if=/dev/zero of=small/filler bs=4K
    assert_restores tree tree
    expect 3 sherd status
}

test_a_store_is_read_from_a_read_only_disk() {
    mount_tmpfs frozen 200M
    SHERD_STORE=$PWD/frozen/store
    new_store
    make_tree tree
    expect 0 sherd backup tree
    mount -o remount,ro frozen
    assert_restores tree tree
    expect 1 sherd put more tree/docs/note-1
}

test_a_restore_into_a_full_folder_fails_and_says_why() {
    mount_tmpfs small 256K
    new_store
    make_tree tree
    expect 0 sherd backup tree
    expect 1 sherd restore tree small
    assert_contains "$err" "No space left"
}

test_one_file_system_stops_at_a_mount() {
    mount_tmpfs tree/mounted 1M
    touch tree/here tree/mounted/there
    new_store
    sherd backup --name one --one-file-system tree
    assert_paths one here mounted
    sherd backup --name all tree
    assert_paths all here mounted mounted/there
}

run_tests "$@"
