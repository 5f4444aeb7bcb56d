#!/usr/bin/env bash
# How many disks may fail, by default and as a store grows, and what `status` says of that.
# shellcheck source=../../support/mount.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/mount.sh"
# shellcheck source=../../support/devices.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../support/devices.sh"
use_private_mounts "$@"

# assert_survives_as_promised COUNT DISK...: takes that many away in turn, from each disk on.
assert_survives_as_promised() {
    local count=$1 folders=("${@:2}") first i
    sherd status --json >"$out" || assert_json 'any(.disks[]; .state == "full")'
    assert_json ".survives_disks == $count and .pending_bytes == 0"
    for ((first = 0; count > 0 && first < ${#folders[@]}; first++)); do
        mkdir away
        for ((i = 0; i < count; i++)); do mv "${folders[(first + i) % ${#folders[@]}]}" away/; done
        assert_saved file
        mv away/* "$(dirname "${folders[0]}")"
        rmdir away
    done
    assert_saved file
}

test_one_to_six_equal_disks_survive_what_status_says() {
    local count classes=(- 1 6 4 3 3 3) folders=()
    for count in {1..6}; do
        SHERD_STORE=$PWD/store-$count
        mapfile -t folders < <(seq -f "disks-$count/%g" "$count")
        new_store --json "${folders[@]/#/--disk=}"
        assert_json ".redundancy == ${classes[count]}"
        save_random file 1M
        assert_survives_as_promised $((count > 1)) "${folders[@]}"
    done
}

test_one_to_six_unequal_disks_survive_what_status_says_when_full() {
    local count sizes=(8M 24M 12M 32M 16M 40M) folders=() options=()
    random_file too-much 120M
    for count in {1..6}; do
        SHERD_STORE=$PWD/store-$count folders=() options=()
        while ((${#folders[@]} < count)); do
            options+=("--disk=disks-$count/${#folders[@]}=${sizes[${#folders[@]}]}")
            folders+=("disks-$count/${#folders[@]}")
        done
        new_store "${options[@]}"
        expect_error 1 "is full" sherd put too-much too-much
        expect 0 sherd gc --abandon
        save_random file $((count > 4 ? 20 : 3))M
        sherd rebuild >/dev/null || (($? == 3))
        assert_survives_as_promised $((count > 1)) "${folders[@]}"
    done
}

test_a_store_grown_from_one_disk_to_two_survives_the_loss_of_the_first() {
    new_store --disk first
    save_random file 10M
    make_tree tree
    expect 0 sherd backup tree
    expect 0 sherd disk add second
    expect 3 sherd status
    assert_contains "$out" "Next, run: sherd rebuild"
    expect 0 sherd rebuild --json
    assert_json '.redundancy == 6 and .survives_disks == 1 and .pending_bytes == 0'
    assert_json '[.disks[].used_bytes] | add < 26000000'
    expect 0 sherd gc --audit --json
    assert_json '.differences == 0 and .missing_blocks == 0'
    rm -r first store/index
    assert_saved file
    assert_restores tree tree
}

test_a_class_that_was_chosen_stays_and_a_better_one_is_advised() {
    new_store --disk a --redundancy 3
    save_random file 1M
    expect 0 sherd disk add b
    expect 0 sherd rebuild
    assert_contains "$out" "sherd tune --redundancy 6"
    assert_status 0 '.redundancy == 3 and .survives_disks == 0'
    expect_error 2 "at most 11" sherd tune --redundancy 12
    expect_error 2 "or auto" sherd tune --redundancy six
    expect 0 sherd tune --redundancy auto --json
    assert_json '.redundancy == 6 and .redundancy_follows_disks'
    assert_survives_as_promised 1 ./a ./b
}

test_the_default_rises_when_a_disk_is_removed() {
    new_store --disk={a,b,c,d}
    save_random file 2M
    rm -r d
    expect 0 sherd disk remove d
    assert_status 3 '.redundancy == 4 and .survives_disks == 0'
    expect 0 sherd rebuild
    assert_survives_as_promised 1 ./a ./b ./c
}

has_begun_to_recode() {
    (($(cat {a,b}/containers/* 2>/dev/null | wc -c) > 22 << 20))
}

test_recoding_goes_on_beside_a_backup_and_after_a_kill() {
    new_store --disk={a,b} --redundancy 1
    save_random file 16M
    expect 0 sherd tune --rate 2M
    sherd tune --redundancy 6 >/dev/null &
    wait_until has_begun_to_recode
    save_random beside 1M
    kill -9 $!
    wait $! || true
    assert_saved file beside
    expect 0 sherd tune --rate none --redundancy 6
    expect 0 sherd gc --audit --json
    assert_json '.differences == 0 and .missing_blocks == 0'
    rm -r a
    assert_saved file beside
}

test_data_that_was_written_weaker_by_choice_is_named_and_left_alone() {
    new_store --disk a
    save_random file 1M
    expect 0 sherd disk add b
    expect 0 sherd rebuild
    save_random scratch 1M --redundancy 1
    expect 0 sherd rebuild
    assert_status 0 '.survives_disks == 0 and .classes[0].chosen_weaker and (.weaker | length == 1)'
    expect 0 sherd status
    assert_contains "$out" "by choice, down to 11+1: scratch@"
    expect 0 sherd forget scratch
    expect 0 sherd gc
    assert_status 0 '.survives_disks == 1 and .weaker == []'
}

test_a_mirror_takes_backups_and_a_replacement_with_one_side_dead() {
    new_store --disk={a,b}
    save_random before 1M
    rm -r a
    save_random after 1M
    expect 0 sherd forget --keep-last 1
    expect 0 sherd gc
    expect 0 sherd disk add c --replace a
    assert_status 0 '.redundancy == 6 and .survives_disks == 1'
    rm -r b
    assert_saved before after
}

test_a_side_of_a_mirror_that_was_away_catches_up() {
    new_store --disk={a,b}
    save_random before 1M
    mv a a.away
    save_random after 1M
    mv a.away a
    expect 0 sherd rebuild
    mv b b.away
    save_random last 1M
    assert_saved before after last
}

test_the_sides_of_a_mirror_are_never_mixed_once_both_were_written() {
    new_store --disk={a,b}
    save_random before 1M
    cp -a store other
    mv a a.away
    save_random here 1M
    mv b b.away && mv a.away a
    SHERD_STORE=$PWD/other save_random there 1M
    mv b.away b
    assert_status 3 '[.disks[].state] == ["foreign", "ok"]'
    assert_saved before here
    SHERD_STORE=$PWD/other assert_saved before there
}

test_folders_on_one_device_count_as_one() {
    new_store --disk={a,b,c,d}
    assert_contains "$out" "Devices that may fail without loss: none, since all the disks are folders on one device."
    assert_status 0 '.survives_devices == 0 and .survives_disks == 1'
}

test_fragments_spread_over_devices_before_folders() {
    mount_devices 100M x y z
    new_store --json --disk=x/{a,b,c,d} "${disks[@]:1}"
    assert_json '.redundancy == 4 and .survives_devices == 1'
    save_random file 2M
    umount x
    assert_saved file
}

test_partitions_of_one_drive_count_as_one() {
    local part
    truncate -s 64M image
    attach image
    for part in 1 2; do
        addpart "$device" "$part" $((part * 40960 - 38912)) 32768 || skip "it needs partitions"
        mknod "part-$part" b "$(cut -d: -f1 "/sys/block/${device##*/}/${device##*/}p$part/dev")" \
            "$(cut -d: -f2 "/sys/block/${device##*/}/${device##*/}p$part/dev")"
        mkfs.ext4 -q "part-$part" 2>/dev/null || skip "it needs device files"
        mount_as "mount-$part" "part-$part"
    done
    new_store --json --disk=mount-{1,2}/sherd
    assert_json '.survives_devices == 0 and .survives_disks == 1'
    for part in 1 2; do umount "mount-$part" && delpart "$device" "$part"; done
    mounts=()
}

test_a_dead_disk_counts_until_it_is_removed() {
    new_store --disk={a,b,c,d,e}
    save_random file 1M
    rm -r a
    expect 3 sherd rebuild
    assert_contains "$out" "sherd disk add NEW --replace $PWD/a"
    assert_status 3 '.health == "degraded" and .survives_disks == 1 and .pending_bytes == 0'
    expect 0 sherd disk remove a
    assert_status 0 '.survives_disks == 1'
}

test_data_out_of_reach_is_unavailable_and_not_lost() {
    new_store --disk={a,b,c,d}
    save_random file 1M
    mkdir away && mv a b away/
    assert_status 4 '.health == "unavailable" and .unavailable_blocks == .lost_blocks'
    expect 4 sherd status
    assert_contains "$out" "Next, bring back the disks that are away, and do not remove them."
    expect 4 sherd get file
    assert_contains "$err" "unavailable: file@"
    mv away/* .
    assert_status 0 '.health == "healthy"'
    rm a/containers/* b/containers/*
    assert_status 4 '.health == "lost" and .unavailable_blocks == 0'
}

test_status_fits_a_screen() {
    new_store --disk=disk-{1..30} --supernodes 4
    rm -r disk-2
    expect 3 sherd status
    (($(wc -l <"$out") < 12))
    assert_contains "$out" "$PWD/disk-2"
    assert_lacks "$out" supernode
    expect 3 sherd status --verbose
    assert_contains "$out" "$PWD/disk-30"
    assert_contains "$out" "9+3 by default, in 4 supernodes"
}

test_stored_bytes_is_what_the_disks_grew_by() {
    local said=0 grown round
    new_store --disk={a,b,c,d}
    mkdir tree
    for round in {1..10}; do
        echo "$round" >>tree/file
        expect 0 sherd backup --json tree
        said=$((said + $(json .stored_bytes)))
    done
    grown=$(cat {a,b,c,d}/containers/* | wc -c)
    ((said <= grown && said * 10 >= grown * 7)) || fail "backups said $said, and the disks hold $grown"
}

run_tests "$@"
