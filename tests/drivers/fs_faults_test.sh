#!/usr/bin/env bash
# Volumes that crash, fill up, or lose their place to another writer.
# label: threads
# shellcheck source=../support/mount.sh
source "$(dirname "${BASH_SOURCE[0]}")/../support/mount.sh"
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
    rm small/filler
    wait_until sync mnt/data
    crash_mount mnt
    sherd get v data | cmp - data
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
test_a_writer_that_is_replaced_unawares_cannot_commit() {
    unshare --net true 2>/dev/null || skip "it needs the right to make network namespaces"
    new_store
    mount_store old --volume v
    mkdir new
    unmount_afterwards new
    exec 3>old/late
    unshare --net sherd mount --volume v new 3>&-
    echo second >new/second
    sync new
    echo late >&3 || true
    expect 1 sync old
    exec 3>&-
    fusermount3 -u old
    wait "${mount_pids[old]}" || true
    assert_clean_logs old.log
    assert_contains old.log "another writer"
    fusermount3 -u new
    assert_equal "$(sherd get v second)" second
    expect 1 sherd get v late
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
