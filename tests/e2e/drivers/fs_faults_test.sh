#!/usr/bin/env bash
# Volumes that crash, fill up, or lose their place to another writer.
# label: threads
# shellcheck source=../../support/mount.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/mount.sh"
use_private_mounts "$@"

write_until_it_fails() {
    local i
    for ((i = 1; ; i++)); do
        dd if=data of="mnt/$1-$i" bs=$((i * 500009 % 3000000 + 1)) count=1 conv=fsync status=none ||
            return 0
        echo "$1-$i $((i * 500009 % 3000000 + 1))" >>acknowledged
    done
}

test_what_fsync_acknowledged_survives_a_kill() {
    new_store
    random_file data 3M
    touch acknowledged
    for round in 1 2; do
        mount_store mnt --volume v
        write_until_it_fails "$round" &
        wait_until grep -q "^$round-5 " acknowledged
        kill -9 "${mount_pids[mnt]}"
        wait $!
        wait "${mount_pids[mnt]}" || true
        umount mnt
    done
    mount_store mnt --volume v
    while read -r name size; do head -c "$size" data | cmp - "mnt/$name"; done <acknowledged
    unmount mnt
}

test_it_commits_unasked() {
    new_store
    mount_store shelf
    mount_store mnt --volume v
    echo text >mnt/file
    # Unlike a command, a look through another mount asks for no commit.
    wait_until test -s shelf/v/latest/file
    crash_mount mnt
    assert_equal "$(sherd get v file)" text
    unmount shelf
}

test_a_full_store_fails_the_writer_and_loses_nothing_else() {
    new_store --disk disk=16M
    random_file big 20M
    mount_store mnt --volume v
    echo kept >mnt/small
    expect 1 cp big mnt/big
    assert_contains "$err" "No space left"
    rm mnt/big
    assert_equal "$(<mnt/small)" kept
    expect 0 sherd gc
    wait_until sync mnt
    unmount mnt
    assert_paths v small
    assert_equal "$(sherd get v small)" kept
}

test_held_writes_wait_for_room() {
    mount_tmpfs small 64M
    SHERD_STORE=$PWD/small/store
    new_store
    random_file data 1M
    mount_store mnt --volume v
    cat /dev/zero >small/filler || true
    cp data mnt/data
    expect 1 sync mnt/data
    assert_contains "$err" "No space left"
    expect 1 touch mnt/more
    expect 1 fusermount3 -u mnt
    assert_contains "$err" "busy"
    rm small/filler
    wait_until sync mnt/data
    crash_mount mnt
    sherd get v data | cmp - data
}

test_every_byte_that_a_full_store_let_in_is_committed_once_it_has_room() {
    mount_tmpfs small 128M
    SHERD_STORE=$PWD/small/store
    new_store
    random_file data 40M
    mount_store mnt --volume v
    fallocate --length 100M small/filler
    expect 1 dd if=data of=mnt/data bs=1M
    assert_contains "$err" "No space left"
    accepted=$(stat -c %s mnt/data)
    ((accepted > 8 << 20))
    rm small/filler
    wait_until sync mnt
    unmount mnt
    sherd get v data | cmp - <(head -c "$accepted" data)
}

# unmount_uncommitted FILE: the unmount comes before the first commit that fails.
unmount_uncommitted() {
    mount_store mnt --volume v
    cat /dev/zero >small/filler || true
    cp data "mnt/$1"
    fusermount3 -uz mnt
    wait_until grep -q "keeps its changes" mnt.log
    expect 0 sherd snapshots
    assert_contains "$err" "cannot commit its last changes"
}

test_a_mount_outlives_its_unmount_until_it_has_committed_or_is_stopped() {
    mount_tmpfs small 64M
    SHERD_STORE=$PWD/small/store
    new_store
    random_file data 1M
    unmount_uncommitted kept
    rm small/filler
    sherd get v kept | cmp - data
    wait "${mount_pids[mnt]}"

    random_file data 1M
    unmount_uncommitted given-up
    kill "${mount_pids[mnt]}"
    expect 1 wait "${mount_pids[mnt]}"
    assert_contains mnt.log "the changes since the last commit are lost"
}

test_forgetting_the_last_commit_takes_nothing_from_the_mount() {
    new_store
    mkdir -p tree/folder
    random_file tree/folder/old 1M
    expect 0 sherd backup --name v tree
    mount_store mnt --volume v
    for name in first second; do
        expect 0 sherd snapshots --json
        json '.[].snapshot' | xargs sherd forget >/dev/null
        assert_snapshot_count 0
        expect 0 sherd gc
        expect 0 sherd gc
        echo $name | tee tree/$name >mnt/$name
    done
    unmount mnt
    expect 0 sherd restore v restored
    assert_same_contents tree restored
}

test_the_next_mount_frees_the_nameless_files_of_one_that_crashed() {
    new_store
    mount_store mnt --volume v
    exec 3>mnt/nameless
    rm mnt/nameless
    head -c 4M /dev/urandom >&3
    sync mnt
    crash_mount mnt
    exec 3>&-
    assert_snapshot_count 1
    holds_more_than $((4 << 20)) store/disk
    mount_store mnt --volume v
    unmount mnt
    expect 0 sherd gc
    (($(bytes_in store/disk) < 3 << 20))
}

test_a_replaced_writer_is_fenced() {
    new_store
    mount_store old --volume v
    echo first >old/first
    mount_store new --volume v
    expect 1 dd if=old/first of=old/late conv=fsync
    assert_contains "$err" "Input/output error"
    assert_contains old.log "another writer"
    echo second >new/second
    unmount old
    unmount new
    assert_paths v first second
}

# From another network the new writer cannot knock, as from another machine.
test_a_writer_that_is_replaced_unawares_saves_its_changes_aside() {
    unshare --net true 2>/dev/null || skip "it needs the right to make network namespaces"
    new_store
    # This one has the store, so that the old writer can be stopped.
    mount_store shelf
    mount_store old --volume v
    mkdir new
    unmount_afterwards new
    echo late >old/late
    kill -STOP "${mount_pids[old]}"
    unshare --net sherd mount --volume v new
    kill -CONT "${mount_pids[old]}"
    echo second >new/second
    expect 1 sync old
    unmount old 1
    assert_contains old.log "another writer"
    fusermount3 -u new
    assert_paths v second
    assert_equal "$(cat shelf/v.unsaved-*/latest/late)" late
    unmount shelf
}

test_a_backup_into_the_series_fences_the_writer() {
    new_store
    mount_store mnt --volume v
    echo stream | sherd put v
    expect 1 dd if=/dev/zero of=mnt/late count=1 conv=fsync
    unmount mnt
    assert_equal "$(sherd get v)" stream
}

run_tests "$@"
