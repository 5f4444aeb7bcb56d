#!/usr/bin/env bash
# Disks that are full, read-only, hung, shared, rolled back or rotten.
# shellcheck source=../../support/mount.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/mount.sh"
# shellcheck source=../../support/devices.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/devices.sh"
use_private_mounts "$@"

clean_up() {
    if [[ ${frozen:-} ]]; then fsfreeze --unfreeze "$frozen" 2>/dev/null || true; fi
}

used_bytes() {
    find "$@" -path '*/containers/*' -type f -printf '%s\n' | awk '{ sum += $1 } END { print sum + 0 }'
}

# Every name, size, date and checksum below these folders.
fingerprint() {
    find "$@" -printf '%p %s %T@\n' -type f -exec cksum {} + | sort
}

# LeakSanitizer stops every thread at exit, and would wait for ever for one that hangs.
beside_a_hang() {
    LSAN_OPTIONS=detect_leaks=0 "$@"
}

test_a_full_disk_of_four_stops_backups_with_advice_and_nothing_else() {
    mount_devices 40M a b c d
    new_store "${disks[@]}"
    save_random old 8M
    save_random kept 2M
    fill a
    random_file new 2M
    expect_error 1 "sherd gc --abandon" sherd put new new
    assert_status 3 '.disks[0].state == "full" and .survives_devices == 1'
    expect 0 sherd forget old
    expect 0 sherd gc --abandon
    (($(used_bytes a) < 2 << 20))
    rm a/filler
    expect 0 sherd put new new
    expect 0 sherd rebuild
    umount b
    assert_saved kept new
}

test_a_disk_with_no_byte_free_and_no_ballast_is_written_around() {
    mount_devices 40M a b c d
    new_store "${disks[@]}"
    save_random old 8M
    save_random kept 2M
    rm a/sherd/ballast
    fill a
    expect 0 sherd forget old
    expect 0 sherd gc
    (($(used_bytes b) < 2 << 20))
    expect_error 1 "cannot keep the margin" sherd put new old
    expect 3 sherd rebuild
    save_random stronger 1M --redundancy 4
    assert_status 3 '.disks[0].state == "full" and .survives_devices == 1'
    rm a/filler
    expect 0 sherd rebuild
    umount b
    assert_saved kept stronger
}

test_backups_go_on_while_the_other_disks_keep_the_margin() {
    mount_devices 60M a b c d e
    new_store "${disks[@]}"
    save_random old 2M
    fill a
    save_random new 20M
    assert_status 3 '.disks[0].state == "full" and .survives_devices == 1'
    umount b
    assert_saved old new
}

test_a_roomy_file_system_that_fills_at_once_still_lets_the_store_shrink() {
    mount_tmpfs only 300M
    SHERD_STORE=$PWD/only/store
    new_store
    save_random old 8M
    save_random kept 1M
    fill only
    expect 0 sherd forget old
    expect 0 sherd gc
    (($(used_bytes only) < 3 << 20))
    assert_saved kept
}

test_a_read_only_disk_is_read_and_written_around() {
    mount_devices 40M a b c d e
    new_store "${disks[@]:0:4}"
    save_random old 2M
    mount -o remount,ro a
    assert_status 3 '.disks[0].state == "read-only" and .survives_devices == 1'
    save_random new 1M
    assert_status 3 '.survives_devices == 0'
    expect 0 sherd forget new
    expect 0 sherd gc
    expect 0 sherd disk add e/sherd --replace a/sherd
    umount a b
    assert_saved old
}

test_a_frozen_disk_is_given_up_and_the_command_ends() {
    mount_ext4 a 64M
    new_store --disk={a,b,c,d}/sherd
    save_random old 1M
    frozen=a && fsfreeze --freeze a
    assert_saved old
    beside_a_hang save_random new 1M --patience 5s
    assert_contains "$err" "waiting for a write on $PWD/a/sherd"
    assert_contains "$err" "$PWD/a/sherd hangs"
    fsfreeze --unfreeze a
    expect 0 sherd rebuild
    assert_saved old new
}

test_a_disk_whose_every_call_hangs_is_given_up() {
    mount_bindfs behind a
    new_store --disk={a,b,c,d}/sherd
    save_random file 1M
    kill -STOP "$server"
    beside_a_hang expect 3 sherd status --json --patience 5s
    assert_json '.disks[0].state == "hung"'
    kill -CONT "$server"
    assert_status 0 '.health == "healthy"'
}

# begin_slow_put: it has the store until descriptor 3 is closed.
begin_slow_put() {
    mkfifo pipe
    sherd put slow <pipe >/dev/null &
    exec 3>pipe
    random_file slow 2M
    cat slow >&3
}

end_slow_put() {
    exec 3>&-
    wait $!
    assert_saved slow
}

test_a_second_folder_of_the_same_disks_says_what_it_waits_for() {
    new_store --disk={a,b,c,d}
    expect 0 sherd recover --store second --disk a
    begin_slow_put
    expect 1 sherd snapshots --store second --patience 2s 3>&-
    assert_contains "$err" "busy: another process has the disk $PWD/a"
    end_slow_put
}

# On a share, only a lock on a file is seen by other machines.
test_a_lock_on_a_file_of_the_store_or_its_index_means_busy() {
    new_store
    save_random file 1M
    expect_error 1 "busy" flock store/lock sherd snapshots --patience 0s
    expect_error 1 "busy" flock store/disk/lock sherd snapshots --patience 0s
    mkdir other && cp store/label* other/ && cp -a store/disk other/ && ln -s ../store/index other/index
    begin_slow_put
    expect 1 sherd snapshots --store other --patience 0s 3>&-
    assert_contains "$err" "busy"
    end_slow_put
}

test_a_store_on_a_file_system_without_sockets_is_shared() {
    need_fuse
    truncate -s 100M image
    mkfs.exfat image >/dev/null
    attach image
    mount_as stick -t exfat-fuse "$device"
    SHERD_STORE=$PWD/stick/store
    new_store
    begin_slow_put
    save_random beside 1M --patience 20s 3>&-
    end_slow_put
}

test_listing_and_restoring_write_nothing_even_after_a_crash() {
    new_store --disk=disks/{a,b,c,d}
    make_tree tree
    expect 0 sherd backup tree
    begin_slow_put
    head -c 40M /dev/urandom >&3
    kill -9 $!
    wait $! || true
    touch disks/a/containers/0123456789abcdef.new
    fingerprint disks >before
    assert_snapshot_count 1
    expect 0 sherd ls tree
    assert_restores tree tree
    fingerprint disks | diff before -
}

test_read_only_disks_are_recovered_and_read() {
    mount_tmpfs disks 40M
    new_store --disk=disks/{a,b,c,d}
    save_random file 1M
    rm -r store
    mount -o remount,ro disks
    expect 0 sherd recover --disk=disks/{a,b,c,d}
    assert_saved file
    mount -o remount,rw disks
    save_random more 1M
    assert_status 0 '.survives_disks == 1'
}

test_a_recovery_from_copies_leaves_the_live_store_alone() {
    new_store --disk=live/{a,b,c,d}
    save_random file 1M
    cp -a live copy
    fingerprint live >before
    expect 0 sherd recover --store drill --disk=copy/{a,b,c}
    assert_contains "$err" "these are copies"
    SHERD_STORE=$PWD/drill assert_saved file
    SHERD_STORE=$PWD/drill save_random more 1M
    fingerprint live | diff before -
}

test_after_a_rollback_of_all_disks_the_store_goes_on_from_what_they_hold() {
    new_store --disk=disks/{a,b,c,d}
    save_random old 1M
    cp -a disks yesterday
    save_random new 1M
    expect 0 sherd forget old
    expect 0 sherd gc
    rm -r disks && mv yesterday disks
    assert_snapshot_count 1
    assert_contains "$err" "rollback"
    expect 0 sherd gc
    expect 0 sherd put new new
    expect 0 sherd scrub
    assert_saved old new
}

test_records_that_every_disk_has_lost_can_be_given_up() {
    new_store --disk=disks/{a,b,c,d} --supernodes 1
    save_random old 1M
    cp -a disks yesterday
    save_random new 1M
    for disk in a b c d; do cp yesterday/$disk/containers/* disks/$disk/containers/; done
    expect 1 sherd gc
    assert_contains "$err" "sherd gc --accept-loss"
    expect 1 sherd gc --accept-loss
    assert_contains "$out" "lost: new@"
    expect 0 sherd forget new
    expect 0 sherd gc --accept-loss
    expect 0 sherd rebuild
    expect 0 sherd put again new
    rm -r store/index
    expect 0 sherd gc
    expect 0 sherd scrub
    assert_saved old
    sherd get again | cmp - new
}

test_a_capacity_without_a_unit_is_refused() {
    expect_error 2 "give a unit" sherd init --no-passphrase --disk a=500
    new_store
    expect_error 2 "give a unit" sherd disk add b=500
}

test_running_out_of_descriptors_is_never_called_damage() {
    local limit failures=0 command
    new_store --disk={a,b,c,d}
    save_random file 2M
    for limit in 14 18 22 26 30 34 38 42 46 54; do
        for command in "get file" scrub "put more file"; do
            # shellcheck disable=SC2086 # its words
            prlimit --nofile=$limit sherd $command >"$out" 2>"$err" && continue
            (($? == 1)) || fail "$command with $limit: $(<"$err")"
            assert_contains "$err" "Too many open files"
            failures=$((failures + 1))
        done
    done
    ((failures > 0))
    assert_status 0 '.pending_bytes == 0'
}

# rot IMAGE FILE BLOCKS: zeroes the file's first blocks behind the page cache.
rot() {
    local block
    block=$(filefrag -e -b4096 "$2" | awk -F '[:. ]+' '/^ *0:/ { print $5 }')
    dd if=/dev/zero of="$1" bs=4096 seek="$block" count="$3" conv=notrunc status=none
}

test_a_scrub_reads_the_medium_and_mends_containers_and_labels() {
    local containers
    mount_ext4 a 64M
    new_store --disk a/sherd
    save_random file 4M
    sync -f a
    mapfile -t containers < <(find a/sherd/containers -size +100k)
    rot a.image "${containers[0]}" 8
    rot a.image a/sherd/label.copy 1
    printf spoiled | dd of=store/label.copy conv=notrunc status=none
    expect 0 sherd scrub --json
    assert_json '.damaged_tables > 0 and .repaired_labels == 2'
    umount a && mount "$device" a
    expect 0 sherd scrub --json
    assert_json '.damaged_fragments + .damaged_tables + .repaired_labels == 0'
}

test_a_removed_disk_loses_its_keys_and_can_be_added_again() {
    new_store --disk={a,b,c,d,e}
    save_random file 1M
    expect 0 sherd disk remove e
    save_random more 1M
    [[ ! -e e/label && ! -e e/label.copy ]]
    expect 1 sherd recover --store stolen --disk e
    expect 0 sherd disk add e
    expect 0 sherd rebuild --json
    assert_json '.disks | length == 5'
    assert_saved file more
}

run_tests "$@"
